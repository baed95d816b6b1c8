// What each variable is called, its units on the page, and its colours.
import { type Cube, readCells, type When } from "./cube";

/** Each unit's size in m/s, and the step and the number of steps of its scale of speed. */
export const SPEED_UNITS = new Map([
  ["m/s", { size: 1, step: 2, count: 15 }],
  ["kt", { size: 1852 / 3600, step: 5, count: 12 }],
  ["mph", { size: 0.44704, step: 5, count: 14 }],
  ["km/h", { size: 1 / 3.6, step: 10, count: 11 }],
]);

export interface Quantity {
  name: string;
  title: string;
  units: string;
  /** What a stored value is multiplied by, to be in `units`. */
  factor: number;
}

/** Even steps from `first`, in the quantity's units. An open end also holds all beyond it. */
export interface Scale {
  first: number;
  step: number;
  colours: number[][];
  openBelow: boolean;
  openAbove: boolean;
}

const NAMES = new Map([
  ["speed", "Wind speed"],
  ["gust", "Gust"],
  ["direction", "Wind direction"],
  ["u", "Wind toward the east"],
  ["v", "Wind toward the north"],
  ["support", "Support by training data"],
]);
const BLUES = ["#ffffd9", "#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4"];
const GALES = ["#5f7fd0", "#8a5cc0", "#a82d91", "#8c0f4b"];
const AMBERS = ["#ffffe5", "#fee391", "#fe9929", "#cc4c02"];
const SIGNED = ["#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"];
const COMPASS = ["#e9e2ea", "#8fa9cf", "#7a5f97", "#cf8f7c", "#e9e2ea"];
const GALE = 17.5; // m/s

export function quantityOf(cube: Cube, name: string, speedUnits: string): Quantity {
  const attributes = cube.variables.get(name) ?? {};
  const known = titleOf(name);
  const height = attributes.height ? ` at ${attributes.height} m` : "";
  const title = known ? known + height : capital(String(attributes.long_name ?? name));
  const stored = String(attributes.units ?? "");
  const speed = SPEED_UNITS.get(speedUnits);
  if (stored === "m s-1" && speed)
    return { name, title, units: speedUnits, factor: 1 / speed.size };
  if (stored === "1") return { name, title, units: "%", factor: 100 };
  return { name, title, units: stored === "degree" ? "°" : stored, factor: 1 };
}

/** The plain forecasts first, then the rest by name. */
export function inOrder(names: Iterable<string>): string[] {
  const first = ["speed", "gust", "direction"];
  const rank = (name: string) => [...first, name].indexOf(name);
  return [...names].sort(
    (a, b) => rank(a) - rank(b) || a.localeCompare(b, "en", { numeric: true }),
  );
}

export function percentileIn(name: string): { of: string; percent: number } | undefined {
  const match = /^(\w+)_p(\d+\.?\d*)$/.exec(name);
  return match ? { of: match[1], percent: Number(match[2]) } : undefined;
}

/** A threshold stays as it was written, which only the variable's name records. */
function titleOf(name: string): string | undefined {
  const percentile = percentileIn(name);
  if (percentile && NAMES.has(percentile.of)) {
    return `${NAMES.get(percentile.of)}, percentile ${percentile.percent}`;
  }
  const chance = /^prob_(speed|gust)_above_([\d.]+)([a-z]*)$/.exec(name);
  if (!chance) return NAMES.get(name);
  const units = chance[3].replace(/^kmh$/, "km/h") || "m/s";
  return `Chance of ${chance[1] === "gust" ? "gusts" : "wind"} above ${chance[2]} ${units}`;
}

function capital(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** Winds and probabilities have fixed scales, so that a colour means the same every day. */
export function fixedScale({ name, units }: Quantity): Scale | undefined {
  const closed = { first: 0, openBelow: false, openAbove: false };
  if (units === "%") return { ...closed, step: 10, colours: ramp(AMBERS, 10) };
  if (units === "°") return { ...closed, step: 22.5, colours: ramp(COMPASS, 16) };
  const speed = SPEED_UNITS.get(units);
  if (!speed) return undefined;
  const { size, step, count } = speed;
  const open = { ...closed, step, openAbove: true };
  if (name.endsWith("_sd")) return { ...open, step: step / 5, colours: ramp(AMBERS, 10) };
  if (name === "u" || name === "v") {
    return { ...open, first: -8 * step, openBelow: true, colours: ramp(SIGNED, 16) };
  }
  const belowGale = Math.round(GALE / size / step);
  return { ...open, colours: [...ramp(BLUES, belowGale), ...ramp(GALES, count - belowGale)] };
}

/** For any other variable: round steps over a sample of one map. */
export async function fittedScale(cube: Cube, name: string, when: When): Promise<Scale> {
  const grid = cube.grids[cube.grids.length - 1];
  const cells = Array.from({ length: 2500 }, (_, k) => ({
    row: Math.floor((Math.floor(k / 50) / 50) * grid.rows),
    column: Math.floor(((k % 50) / 50) * grid.columns),
  }));
  const values = (await readCells(cube, name, when, cells, grid)).filter(Number.isFinite);
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const signed = least < 0 && most > 0;
  const [low, high] = signed ? [Math.min(least, -most), Math.max(most, -least)] : [least, most];
  const step = roundStep((high - low) / 12);
  const first = Math.floor(low / step) * step;
  const count = Math.max(Math.ceil((high - first) / step), 2);
  const colours = ramp(signed ? SIGNED : BLUES, count);
  return { first, step, colours, openBelow: true, openAbove: true };
}

/** The least of 1, 2, 5, 10, 20 ... that is at least `least`. */
export function roundStep(least: number): number {
  if (!(least > 0)) return 1;
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((multiple) => multiple * power >= least) ?? 10);
}

function ramp(anchors: string[], count: number): number[][] {
  const points = anchors.map((hex) =>
    [1, 3, 5].map((k) => Number.parseInt(hex.slice(k, k + 2), 16)),
  );
  return Array.from({ length: count }, (_, k) => {
    const place = (k / (count - 1)) * (points.length - 1);
    const below = Math.min(Math.floor(place), points.length - 2);
    const mix = (part: number, c: number) => part + (points[below + 1][c] - part) * (place - below);
    return points[below].map(mix).map(Math.round);
  });
}
