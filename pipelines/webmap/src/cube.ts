// A cube's axes, variables and values.
import * as zarr from "zarrita";
import type { Files } from "./files";
import { type Cell, Grid, type Placement } from "./grid";

const FORMAT = 3;
const [WRITTEN, GAP, DROPPED, PARTIAL] = [1, 2, 3, 4]; // a map's `status`; 0 has not yet come

export type Attributes = Record<string, unknown>;

/** One map's place along the axes. A cube that is not an ensemble ignores `member`. */
export interface When {
  run: number;
  member: number;
  lead: number;
}

export interface Run {
  /** Milliseconds since 1970. */
  start: number;
  /** By lead. */
  status: number[];
  /** By lead: a place in the cube's `models`. */
  model: number[];
}

export interface Cube {
  store: zarr.AsyncReadable;
  zarrFormat: 2 | 3;
  attributes: Attributes;
  /** The full grid, then its overviews. */
  grids: Grid[];
  variables: Map<string, Attributes>;
  runs: Run[];
  models: Attributes[];
  members: number[];
  leadHours: number[];
}

export const hasMaps = (status: number) => status === WRITTEN || status === PARTIAL;
export const isWhole = (run: Run) => run.status.every((status) => status === WRITTEN);
export const isDropped = (run: Run) => run.status.every((status) => status === DROPPED);

export function whyAbsent(status: number): string {
  if (status === GAP) return "the weather model's output had a gap";
  return status === DROPPED ? "it was old, and has been removed" : "it has not arrived";
}

/** Without a `hint` of the Zarr format, it is found by asking for the metadata of each. */
export async function openCube(files: Files, hint: string): Promise<Cube> {
  const zarrFormat = hint !== "3" && (await files.get("/.zmetadata")) ? 2 : 3;
  if (zarrFormat === 3 && !(await files.get("/zarr.json"))) {
    throw new Error(
      "there is none at that address. If the host hides files whose names begin with a dot, " +
        "write the cube with --zarr-format 3",
    );
  }
  const store = await zarr.withConsolidatedMetadata(files, { format: `v${zarrFormat}` });
  const source = { store, zarrFormat } as const;
  const attributes = (await opener(zarrFormat)(zarr.root(store), { kind: "group" })).attrs;
  checkFormat(attributes.gridmos_cube_format);

  const pyramid = attributes.multiscales as { layout: Placement[] } | undefined;
  const placements = pyramid?.layout ?? [attributes as unknown as Placement];
  const arrays = new Set(store.contents().flatMap((one) => (one.kind === "array" ? one.path : [])));
  const variables = new Map<string, Attributes>();
  for (const name of [...arrays].map((path) => path.slice(1))) {
    // zarr-layer draws only what every level has, and `below_ground` has no overviews.
    if (!placements.every(({ asset }) => arrays.has(pathOf(asset, name)))) continue;
    const { attrs } = await openArray(source, `/${name}`);
    if (attrs.grid_mapping) variables.set(name, attrs);
  }

  const axis = async (name: string) => numbers(await zarr.get(await openArray(source, `/${name}`)));
  const [starts, leads, status, model, members] = await Promise.all([
    axis("init_time"),
    axis("lead_time"),
    axis("status"),
    axis("model_number"),
    arrays.has("/member") ? axis("member") : [],
  ]);
  const inSeconds = (await openArray(source, "/lead_time")).attrs.units === "seconds";
  return {
    ...source,
    attributes,
    grids: placements.map((placement) => new Grid(String(attributes.proj4), placement)),
    variables,
    runs: starts.map((seconds, k) => ({
      start: seconds * 1000,
      status: status.slice(k * leads.length, (k + 1) * leads.length),
      model: model.slice(k * leads.length, (k + 1) * leads.length),
    })),
    models: JSON.parse(String(attributes.models ?? "[]")),
    members,
    leadHours: leads.map((lead) => (inSeconds ? lead / 3600 : lead)),
  };
}

function checkFormat(format: unknown): void {
  if (typeof format !== "number") throw new Error("it is a Zarr store, but not from gridmos");
  if (format > FORMAT) throw new Error("it is newer than this page. Build the page again");
  if (format < FORMAT) {
    throw new Error("an older gridmos wrote it. Run gridmos forecast --append on it once");
  }
}

/** The newest whole run; or else the newest that has any map; or else the last. */
export function usualRun({ attributes, runs }: Cube): number {
  const whole = runs.findIndex((run) => run.start === Date.parse(`${attributes.newest_whole_run}`));
  const partial = runs.findLastIndex((run) => run.status.some(hasMaps));
  return [whole, partial].find((index) => index >= 0) ?? runs.length - 1;
}

export function validTime(cube: Cube, { run, lead }: When): number {
  return cube.runs[run].start + cube.leadHours[lead] * 3600e3;
}

/** The index along each axis but the map's own two, in the order of the arrays. */
export function indices(cube: Cube, { run, member, lead }: When): Record<string, number> {
  return { init_time: run, ...(cube.members.length ? { member } : {}), lead_time: lead };
}

/** The values of some cells of one map. It reads only the tiles that reach their rectangle. */
export async function readCells(
  cube: Cube,
  name: string,
  when: When,
  cells: Cell[],
  grid = cube.grids[0],
): Promise<number[]> {
  if (!cells.length || !hasMaps(cube.runs[when.run].status[when.lead])) {
    return cells.map(() => Number.NaN);
  }
  const span = (along: number[]) => [Math.min(...along), Math.max(...along) + 1];
  const [top, bottom] = span(cells.map((cell) => cell.row));
  const [left, right] = span(cells.map((cell) => cell.column));
  const array = await openArray(cube, pathOf(grid.group, name));
  const outer = Object.values(indices(cube, when));
  const block = await zarr.get(array, [...outer, zarr.slice(top, bottom), zarr.slice(left, right)]);
  const values = block.data as Float32Array;
  return cells.map(({ row, column }) => values[(row - top) * (right - left) + column - left]);
}

function pathOf(group: string | undefined, name: string): `/${string}` {
  return group ? `/${group}/${name}` : `/${name}`;
}

function opener(zarrFormat: 2 | 3): typeof zarr.open.v3 {
  return zarrFormat === 2 ? zarr.open.v2 : zarr.open.v3;
}

function openArray({ store, zarrFormat }: Pick<Cube, "store" | "zarrFormat">, path: string) {
  return opener(zarrFormat)(zarr.root(store).resolve(path), { kind: "array" });
}

function numbers(chunk: zarr.Chunk<zarr.DataType>): number[] {
  return Array.from(chunk.data as ArrayLike<number>, Number);
}
