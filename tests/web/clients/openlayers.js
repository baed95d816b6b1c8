// The least that a user of OpenLayers writes. A speed of N m/s is drawn as grey N.
import WebGLTile from "ol/layer/WebGLTile.js";
import OpenLayersMap from "ol/Map.js";
import { register } from "ol/proj/proj4.js";
import { fromLonLat } from "ol/proj.js";
import GeoZarr from "ol/source/GeoZarr.js";
import View from "ol/View.js";
import proj4 from "proj4";

window.draw = async ({ lon, lat, zoom }) => {
  register(proj4);
  const source = new GeoZarr({
    url: new URL("wind.zarr", location).href,
    variable: "speed",
    dimensions: { init_time: 0, lead_time: 1 },
  });
  // Reprojection can skip a cell of one pixel, so the far view keeps the cube's own projection.
  const { projection, resolutions } = await source.getView();
  const far = {
    projection,
    center: fromLonLat([lon, lat], projection),
    resolution: resolutions[0],
  };
  const close = { center: fromLonLat([lon, lat]), zoom: zoom + 1 }; // MapLibre counts one lower
  const grey = ["band", 1];
  new OpenLayersMap({
    target: "map",
    controls: [],
    layers: [new WebGLTile({ source, style: { color: ["color", grey, grey, grey] } })],
    view: new View(zoom < 5 ? far : close),
  });
};
