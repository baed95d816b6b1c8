// Where the cells of a cube, or of one of its overviews, lie on the earth.
import proj4, { type Converter } from "proj4";

export type LonLat = [number, number];
export type Box = [number, number, number, number];

export interface Cell {
  row: number;
  column: number;
}

/** An entry of the cube's `multiscales`; or its root attributes, for the full grid. */
export interface Placement {
  asset?: string;
  "spatial:transform": number[];
  "spatial:shape": number[];
}

export class Grid {
  readonly group: string;
  readonly rows: number;
  readonly columns: number;
  readonly geographic: boolean;
  /** The outer edges, in the grid's own coordinates: left, bottom, right and top. */
  readonly edges: Box;
  private readonly converter: Converter;
  private readonly inDegrees: boolean;
  private readonly dx: number;
  private readonly dy: number;

  constructor(
    readonly projection: string,
    placement: Placement,
  ) {
    const [dx, , left, , dy, top] = placement["spatial:transform"];
    this.group = placement.asset ?? "";
    [this.rows, this.columns] = placement["spatial:shape"];
    [this.dx, this.dy] = [dx, dy];
    this.edges = [left, top + dy * this.rows, left + dx * this.columns, top];
    this.geographic = projection.startsWith("+proj=longlat");
    this.inDegrees = projection.includes("proj=longlat"); // a rotated grid too
    this.converter = proj4(projection, "EPSG:4326");
  }

  centreOf({ row, column }: Cell): LonLat {
    const [left, , , top] = this.edges;
    const place: LonLat = [left + (column + 0.5) * this.dx, top + (row + 0.5) * this.dy];
    return this.geographic ? place : this.converter.forward(place);
  }

  cellAt(place: LonLat): Cell | undefined {
    const [left, , right, top] = this.edges;
    const [across, y] = this.geographic
      ? place
      : this.converter.inverse([wrap(place[0]), place[1]]);
    const x = this.inDegrees ? wrap(across, (left + right) / 2) : across;
    const row = Math.floor((y - top) / this.dy);
    const column = Math.floor((x - left) / this.dx);
    const inside = row >= 0 && row < this.rows && column >= 0 && column < this.columns;
    return inside ? { row, column } : undefined;
  }

  /** West, south, east and north, in degrees that a Mercator map can show. */
  extent(): Box {
    const middle = this.centreOf({ row: this.rows / 2, column: this.columns / 2 })[0];
    const shares = Array.from({ length: 11 }, (_, k) => k / 10);
    const places = shares.flatMap((down) =>
      shares.map((across) =>
        this.centreOf({ row: down * (this.rows - 1), column: across * (this.columns - 1) }),
      ),
    );
    const lons = places.map(([lon]) => (this.geographic ? lon : wrap(lon, middle)));
    const lats = places.map(([, lat]) => Math.max(-80, Math.min(lat, 80)));
    return [Math.min(...lons), Math.min(...lats), Math.max(...lons), Math.max(...lats)];
  }
}

/** The same angle, within half a turn of `centre`. */
export function wrap(degrees: number, centre = 0): number {
  return degrees - 360 * Math.round((degrees - centre) / 360);
}
