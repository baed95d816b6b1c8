// The wind's direction, as arrows spread evenly over the screen.
import type { Feature } from "geojson";
import type { GeoJSONSource, MapLibreMap } from "maplibre-gl";
import { type Cube, readCells, type When } from "./cube";
import { type Grid, type LonLat, wrap } from "./grid";

const SPACING = 42; // pixels between arrows
const WIDEST_CELL = 6; // pixels; an arrow is of the coarsest level whose cells are no wider

export class Arrows {
  private request = 0;

  constructor(
    private readonly map: MapLibreMap,
    private readonly cube: Cube,
  ) {
    map.addImage("arrow", arrowPicture(), { pixelRatio: 2 });
    map.addSource("arrows", { type: "geojson", data: { type: "FeatureCollection", features: [] } });
    map.addLayer({
      id: "arrows",
      type: "symbol",
      source: "arrows",
      layout: {
        "icon-image": "arrow",
        // A Mercator map keeps angles, and the cube's directions are from true north.
        "icon-rotate": ["get", "toward"],
        "icon-rotation-alignment": "map",
        "icon-allow-overlap": true,
      },
    });
  }

  /** Without a time, it clears them. */
  async show(when?: When): Promise<void> {
    const request = ++this.request;
    const features = when && this.cube.variables.has("direction") ? await this.read(when) : [];
    if (request !== this.request) return;
    await this.map
      .getSource<GeoJSONSource>("arrows")
      ?.setData({ type: "FeatureCollection", features });
  }

  private async read(when: When): Promise<Feature[]> {
    const { grids } = this.cube;
    const grid = grids.findLast((one) => this.pixelsPerCell(one) <= WIDEST_CELL) ?? grids[0];
    const cells = this.lattice().flatMap((place) => grid.cellAt(place) ?? []);
    const directions = await readCells(this.cube, "direction", when, cells, grid);
    const features = cells.map(
      (cell, k): Feature => ({
        type: "Feature",
        geometry: { type: "Point", coordinates: grid.centreOf(cell) },
        properties: { toward: directions[k] + 180 },
      }),
    );
    return features.filter((_, k) => Number.isFinite(directions[k]));
  }

  /** One of its points is the middle of the view. */
  private lattice(): LonLat[] {
    const { clientWidth, clientHeight } = this.map.getContainer();
    const places: LonLat[] = [];
    for (let y = (clientHeight / 2) % SPACING; y < clientHeight; y += SPACING) {
      for (let x = (clientWidth / 2) % SPACING; x < clientWidth; x += SPACING) {
        places.push(this.map.unproject([x, y]).toArray());
      }
    }
    return places;
  }

  private pixelsPerCell(grid: Grid): number {
    const cell = { row: grid.rows * 0.6, column: grid.columns / 2 }; // clear of a pole
    const here = grid.centreOf(cell);
    const [lon, lat] = grid.centreOf({ ...cell, column: cell.column + 1 });
    return this.map.project(here).dist(this.map.project([wrap(lon, here[0]), lat]));
  }
}

/** It points up. */
function arrowPicture(): ImageData {
  const pen = new OffscreenCanvas(44, 44).getContext("2d") as OffscreenCanvasRenderingContext2D;
  const arrow = new Path2D("M22 40V5M15 15L22 5L29 15");
  pen.lineCap = "round";
  pen.lineJoin = "round";
  for (const [colour, width] of [
    ["#ffffffb0", 6],
    ["#15191e", 2.6],
  ] as const) {
    pen.strokeStyle = colour;
    pen.lineWidth = width;
    pen.stroke(arrow);
  }
  return pen.getImageData(0, 0, 44, 44);
}
