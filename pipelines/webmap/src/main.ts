// Opens the cube, makes the map, and connects the controls.
import { MapLibreMap, NavigationControl, setWorkerUrl } from "maplibre-gl";
import { choice, fillControls, saySource, sayTime } from "./controls";
import { type Cube, openCube } from "./cube";
import { byId } from "./dom";
import { Files } from "./files";
import { addOutlines, refiner } from "./outlines";
import { lightZoom } from "./shading";
import { Viewer } from "./viewer";

const query = new URLSearchParams(location.search);

/** The address may override what the publisher wrote in index.html. */
function setting(name: string): string {
  return query.get(name) ?? document.body.dataset[name] ?? "";
}

function cubeUrl(): URL {
  const url = new URL(setting("cube"), location.href);
  // Otherwise anyone's link could show their own forecast under the publisher's name.
  if (query.has("cube") && url.origin !== location.origin) {
    throw new Error("a cube on another host must be named in index.html, not in the address");
  }
  return url;
}

async function makeMap(cube: Cube): Promise<MapLibreMap> {
  setWorkerUrl(new URL("worker.js", import.meta.url).href);
  const ground = { "background-color": "#e4e6e9" };
  const map = new MapLibreMap({
    container: "map",
    style: {
      version: 8,
      sources: {},
      layers: [{ id: "ground", type: "background", paint: ground }],
    },
    bounds: cube.grids[0].extent(),
    fitBoundsOptions: { padding: 10, maxZoom: lightZoom(cube) ?? 12 },
    hash: true, // a view in the address comes before the bounds
    maxZoom: 12,
    maxPitch: 0,
    dragRotate: false,
    fadeDuration: 0,
    attributionControl: { compact: false },
    locale: { "Map.Title": "Map. Arrow keys move it, and Enter shows the forecast at its middle." },
  });
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  map.addControl(new NavigationControl({ showCompass: false }), "top-left");
  await map.once("load");
  await addOutlines(map);
  return map;
}

function connect(viewer: Viewer, map: MapLibreMap): void {
  byId("lead").addEventListener("input", () => viewer.update());
  byId("play").addEventListener("click", () => viewer.togglePlay());
  byId("choices").addEventListener("change", () => {
    const { variable, units } = choice();
    query.set("variable", variable);
    query.set("units", units);
    history.replaceState(null, "", `?${query}${location.hash}`);
    viewer.update();
  });

  const close = () => {
    viewer.pick();
    map.getCanvas().focus();
  };
  map.on("click", (event) => viewer.pick(event.lngLat.toArray()));
  map.getCanvas().addEventListener("keydown", (event) => {
    if (event.key === "Enter") viewer.pick(map.getCenter().toArray());
  });
  byId("close").addEventListener("click", close);
  document.addEventListener("keydown", (event) => {
    if (event.key === "Escape" && !byId("place").hidden) close();
  });

  const refine = refiner(map);
  map.on("moveend", () => viewer.attempt(refine));
  viewer.attempt(refine);
}

async function start(): Promise<void> {
  const files = new Files(cubeUrl());
  const cube = await openCube(files, setting("zarr")).catch((error: Error) => {
    throw new Error(`${files.url.pathname}: ${error.message}`);
  });
  fillControls(cube, { variable: setting("variable"), units: setting("units") });
  // Before the map is made, so that it is fitted to the room that these words leave
  saySource(cube, choice());
  sayTime(cube, choice());
  const map = await makeMap(cube);
  const viewer = new Viewer(map, cube);
  files.onFailure = (error) => viewer.fail(error);
  connect(viewer, map);
  viewer.update();
}

start().catch((error: Error) => {
  byId("alert").textContent = `The forecast cannot be loaded: ${error.message}.`;
  document.body.ariaBusy = "false";
});
