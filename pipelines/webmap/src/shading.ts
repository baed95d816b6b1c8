// The colours of one variable, and the hatching of cells without support, both by zarr-layer.
import { ZarrLayer, type ZarrLayerOptions } from "@carbonplan/zarr-layer";
import type { CustomLayerInterface, MapLibreMap } from "maplibre-gl";
import { type Cube, indices, type When } from "./cube";
import type { Box, Grid } from "./grid";
import { OUTLINES } from "./outlines";
import type { Quantity, Scale } from "./quantities";

export const UNSUPPORTED = 0.5;
const ENTRIES_PER_STEP = 64; // zarr-layer blends neighbouring entries, so each colour is repeated
const FIRST_VIEW_CELLS = 250_000;

type Look = Pick<ZarrLayerOptions, "variable" | "colormap" | "clim" | "customFrag">;

export class Shading {
  private layers: ZarrLayer[] = [];
  private waiting = new Set<string>();
  private drawn = "";

  constructor(
    private readonly map: MapLibreMap,
    private readonly cube: Cube,
    private readonly onError: (error: Error) => void,
  ) {}

  get loading(): boolean {
    return this.waiting.size > 0;
  }

  async show(quantity: Quantity, scale: Scale, when: When): Promise<void> {
    const along = Object.entries(indices(this.cube, when));
    const selector = Object.fromEntries(
      along.map(([axis, selected]) => [axis, { selected, type: "index" as const }]),
    );
    const wanted = `${quantity.name} in ${quantity.units}`;
    if (wanted === this.drawn) {
      await Promise.all(this.layers.map((layer) => layer.setSelector(selector)));
      return;
    }
    this.hide();
    this.drawn = wanted;
    const looks = [colours(quantity, scale)];
    if (this.cube.variables.has("support")) looks.push(hatching());
    for (const look of looks) {
      for (const bounds of placings(this.cube.grids[0])) this.add({ ...look, bounds, selector });
    }
  }

  hide(): void {
    for (const layer of this.layers) this.map.removeLayer(layer.id);
    this.layers = [];
    this.waiting = new Set();
    this.drawn = "";
  }

  private add(options: Look & Pick<ZarrLayerOptions, "bounds" | "selector">): void {
    const id = `shading-${this.layers.length}`;
    const { cube, waiting } = this;
    const grid = cube.grids[0];
    const [lat, lon] = cube.attributes["spatial:dimensions"] as string[];
    const layer = new ZarrLayer({
      id,
      ...options,
      store: cube.store,
      zarrVersion: cube.zarrFormat,
      spatialDimensions: { lat, lon },
      latIsAscending: false,
      ...(grid.geographic ? { crs: "EPSG:4326" } : { proj4: grid.projection }),
      renderingMode: "2d",
      onLoadingStateChange: ({ loading, error }) => {
        if (loading) waiting.add(id);
        else waiting.delete(id);
        if (error && this.layers.includes(layer)) this.onError(error);
        this.map.triggerRepaint();
      },
    });
    this.layers.push(layer);
    this.map.addLayer(layer as unknown as CustomLayerInterface, OUTLINES);
  }
}

/** zarr-layer loads nothing beyond the date line, so a box across it is placed on both sides. */
function placings({ edges, geographic, columns }: Grid): Box[] {
  const [left, bottom, right, top] = edges;
  const crosses = geographic && right - (right - left) / columns > 180;
  return crosses ? [edges, [left - 360, bottom, right - 360, top]] : [edges];
}

function colours({ name, factor }: Quantity, { first, step, colours }: Scale): Look {
  // The blend lies just below each edge, so that a value on an edge has the colour above it.
  const lowest = first - step / ENTRIES_PER_STEP / 2;
  return {
    variable: name,
    colormap: colours.flatMap((colour) => Array(ENTRIES_PER_STEP).fill(colour)),
    clim: [lowest / factor, (lowest + step * colours.length) / factor],
  };
}

function hatching(): Look {
  const period = (9 * devicePixelRatio).toFixed(1);
  return {
    variable: "support",
    colormap: ["#000000"],
    clim: [0, 1],
    customFrag: `
      float across = fract((gl_FragCoord.x + gl_FragCoord.y) / ${period});
      if (support >= ${UNSUPPORTED} || across > 0.25) discard;
      fragColor = opacity * (across < 0.125 ? vec4(0.06, 0.07, 0.08, 0.35) : vec4(0.25));`,
  };
}

/**
 * The closest zoom at which the whole cube is drawn from a light overview.
 *
 * zarr-layer takes the coarsest level that has a cell for each of the 256 * 2^zoom steps round
 * the world, and measures a level from its south-west corner to its north-east one.
 */
export function lightZoom({ grids }: Cube): number | undefined {
  const light = grids.find((grid) => grid.rows * grid.columns <= FIRST_VIEW_CELLS);
  if (!light || light === grids[0]) return undefined;
  const [west] = grids[0].centreOf({ row: grids[0].rows - 1, column: 0 });
  const [east] = grids[0].centreOf({ row: 0, column: grids[0].columns - 1 });
  return Math.log2((light.columns / 256) * (360 / Math.abs(east - west))) - 0.02;
}
