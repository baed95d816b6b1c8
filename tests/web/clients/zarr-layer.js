// The least that a user of zarr-layer writes. A speed of N m/s is drawn as grey N.
import { ZarrLayer } from "@carbonplan/zarr-layer";
import { MapLibreMap, setWorkerUrl } from "maplibre-gl";

window.draw = async ({ lon, lat, zoom, proj4 }) => {
  setWorkerUrl(new URL("worker.js", location).href);
  const style = { version: 8, sources: {}, layers: [] };
  const view = { center: [lon, lat], zoom, attributionControl: false };
  const map = new MapLibreMap({ container: "map", style, ...view });
  await map.once("load");
  map.addLayer(
    new ZarrLayer({
      id: "wind",
      source: new URL("wind.zarr", location).href,
      variable: "speed",
      selector: { lead_time: 12 },
      colormap: Array.from({ length: 256 }, (_, grey) => [grey, grey, grey]),
      clim: [-0.5, 255.5],
      proj4,
    }),
  );
};
