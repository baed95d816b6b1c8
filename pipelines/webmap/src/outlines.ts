// Coasts and borders from Natural Earth, served beside the page.
import type { MultiLineString } from "geojson";
import type { GeoJSONSource, MapLibreMap } from "maplibre-gl";
import { mesh } from "topojson-client";
import type { GeometryCollection, Topology } from "topojson-specification";

/** The lowest of their layers. Shading goes under it. */
export const OUTLINES = "inland";
const FINE_FROM_ZOOM = 5.5;

export async function addOutlines(map: MapLibreMap): Promise<void> {
  const world = await load("outlines.json");
  const inland = [...lines(world, "lakes"), ...lines(world, "subunits", { sharedOnly: true })];
  const coasts = [
    ...lines(world, "coastlines"),
    ...lines(world, "countries", { sharedOnly: true }),
  ];
  for (const [id, coordinates, width] of [
    [OUTLINES, inland, 0.6],
    ["coasts", coasts, 1],
  ] as const) {
    map.addSource(id, { type: "geojson", data: joined(coordinates), attribution: "Natural Earth" });
    const paint = { "line-color": "#4a4540", "line-width": width };
    map.addLayer({ id, type: "line", source: id, paint });
  }
}

/** Finer coasts are fetched once, when the map first comes close enough to need them. */
export function refiner(map: MapLibreMap): () => Promise<void> {
  let asked = false;
  return async () => {
    if (asked || map.getZoom() < FINE_FROM_ZOOM) return;
    asked = true;
    const fine = lines(await load("outlines-fine.json"), "countries");
    await map.getSource<GeoJSONSource>("coasts")?.setData(joined(fine));
  };
}

async function load(name: string): Promise<Topology> {
  const response = await fetch(new URL(name, import.meta.url));
  if (!response.ok) throw new Error(`${name} gave status ${response.status}`);
  return response.json();
}

/** Broken where they cross the date line, which would otherwise draw a line round the world. */
function lines(world: Topology, kind: string, { sharedOnly = false } = {}): number[][][] {
  const shapes = world.objects[kind] as GeometryCollection;
  const found: number[][][] = [];
  for (const line of mesh(world, shapes, (a, b) => !sharedOnly || a !== b).coordinates) {
    line.forEach((point, k) => {
      if (k === 0 || Math.abs(point[0] - line[k - 1][0]) > 180) found.push([]);
      found[found.length - 1].push(point);
    });
  }
  return found.filter((line) => line.length > 1);
}

function joined(coordinates: number[][][]): MultiLineString {
  return { type: "MultiLineString", coordinates };
}
