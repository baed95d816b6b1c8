// One cell's forecast over the leads of a run, as a chart and as a table.
import { type Cube, hasMaps, readCells, validTime, type When } from "./cube";
import { html, svg } from "./dom";
import type { Cell } from "./grid";
import { lowSupport } from "./legend";
import { percentileIn, type Quantity, quantityOf, roundStep } from "./quantities";
import { UNSUPPORTED } from "./shading";
import { compassPoint, localTime, plain, shortTime } from "./words";

const [WIDTH, HEIGHT] = [356, 170];
const PLOT = { left: 38, right: WIDTH - 12, top: 10, bottom: HEIGHT - 42 };
const BLUE = "#1f5fa8";

export interface Series {
  quantity: Quantity;
  times: number[];
  values: number[];
  interval?: { label: string; low: number[]; high: number[] };
  directions?: number[];
  caution?: string;
}

/** For a percentile it gives the forecast that the percentile belongs to, and for direction, speed. */
export async function readSeries(
  cube: Cube,
  shown: string,
  speedUnits: string,
  when: When,
  cell: Cell,
): Promise<Series> {
  const parent = shown === "direction" ? "speed" : percentileIn(shown)?.of;
  const name = parent && cube.variables.has(parent) ? parent : shown;
  const quantity = quantityOf(cube, name, speedUnits);
  const leads = cube.leadHours.map((_, lead) => ({ ...when, lead }));
  const read = async (variable: string, factor = quantity.factor) => {
    const values = await Promise.all(leads.map((one) => readCells(cube, variable, one, [cell])));
    return values.map(([value]) => value * factor);
  };
  const percentiles = [...cube.variables.keys()]
    .flatMap((variable) => {
      const found = percentileIn(variable);
      return found?.of === name ? { variable, percent: found.percent } : [];
    })
    .sort((a, b) => a.percent - b.percent);
  const outermost = percentiles.length > 1 ? [percentiles[0], ...percentiles.slice(-1)] : [];
  const firstMap = leads.find(({ run, lead }) => hasMaps(cube.runs[run].status[lead])) ?? when;
  const [values, [low, high], directions, support] = await Promise.all([
    read(name),
    Promise.all(outermost.map(({ variable }) => read(variable))),
    cube.variables.has("direction") ? read("direction", 1) : undefined,
    cube.variables.has("support") ? readCells(cube, "support", firstMap, [cell]) : [1],
  ]);
  const label = `Percentiles ${outermost.map(({ percent }) => percent).join(" to ")}`;
  return {
    quantity,
    times: leads.map((one) => validTime(cube, one)),
    values,
    interval: low && { label, low, high },
    directions,
    caution: support[0] < UNSUPPORTED ? lowSupport(cube) : undefined,
  };
}

export function describe(series: Series, lead: number): Element[] {
  const { quantity, values, interval, caution } = series;
  if (!values.some(Number.isFinite)) return [html("p", {}, "This run has no forecast here.")];
  const known = Number.isFinite(values[lead]);
  const range = interval ? ` (${rangeText(series, lead)})` : "";
  const now = known ? `${valueText(quantity, values[lead])} ${quantity.units}${range}` : "none";
  return [
    html("p", {}, `${quantity.title}: `, html("strong", { id: "place-value" }, now)),
    html("p", { class: "key" }, localTime(series.times[lead])),
    ...(caution ? [html("p", { class: "caution" }, caution)] : []),
    chart(series, lead),
    ...(interval ? [html("p", { class: "key" }, `Band: ${interval.label.toLowerCase()}.`)] : []),
    html("details", {}, html("summary", {}, "As a table"), table(series)),
  ];
}

function valueText({ units }: Quantity, value: number): string {
  return Number.isFinite(value) ? value.toFixed(units === "%" ? 0 : 1) : "–";
}

function rangeText({ quantity, interval, values }: Series, lead: number): string {
  if (!interval || !Number.isFinite(values[lead])) return "–";
  return [interval.low, interval.high].map((side) => valueText(quantity, side[lead])).join(" to ");
}

function table(series: Series): Element {
  const { quantity, times, values, interval, directions } = series;
  const columns = [["Local time", ...times.map(shortTime)]];
  columns.push([quantity.units, ...values.map((value) => valueText(quantity, value))]);
  if (interval) columns.push([interval.label, ...times.map((_, k) => rangeText(series, k))]);
  if (directions) columns.push(["From", ...directions.map(compassPoint)]);
  const row = (k: number) => columns.map((column) => html(k ? "td" : "th", {}, column[k]));
  return html("table", {}, ...columns[0].map((_, k) => html("tr", {}, ...row(k))));
}

function chart(series: Series, lead: number): Element {
  const { quantity, times, values, interval, directions } = series;
  const known = [values, interval?.low ?? [], interval?.high ?? []].flat().filter(Number.isFinite);
  const ticks = valueTicks(quantity, Math.min(...known), Math.max(...known));
  const share = (value: number, all: number[]) =>
    all.length > 1 ? (value - all[0]) / (all[all.length - 1] - all[0]) : 0.5;
  const x = (k: number) => PLOT.left + 8 + share(times[k], times) * (PLOT.right - PLOT.left - 36);
  const y = (value: number) => PLOT.bottom - share(value, ticks) * (PLOT.bottom - PLOT.top);
  const points = (leads: number[], of: number[]) => leads.map((k) => `${x(k)},${y(of[k])}`);

  const label = `${quantity.title} over time. The table below has the same values.`;
  const picture = svg("svg", {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    role: "img",
    "aria-label": label,
  });
  for (const tick of ticks) {
    picture.append(
      svg("path", { d: `M${PLOT.left} ${y(tick)}H${PLOT.right}`, stroke: "#dfe3e8" }),
      svg("text", { x: PLOT.left - 5, y: y(tick) + 4, "text-anchor": "end" }, plain(tick)),
    );
  }
  picture.append(svg("path", { d: `M${x(lead)} ${PLOT.top}V${PLOT.bottom}`, stroke: "#b4500a" }));
  for (const leads of unbroken(values)) {
    if (interval) {
      const outline = [...points(leads, interval.high), ...points(leads, interval.low).reverse()];
      const look = { fill: BLUE, stroke: BLUE, "stroke-width": 2, opacity: 0.2 };
      picture.append(svg("polygon", { points: outline.join(" "), ...look }));
    }
    const look = { fill: "none", stroke: BLUE, "stroke-width": 2 };
    picture.append(
      svg("polyline", { points: points(leads, values).join(" "), ...look }),
      ...leads.map((k) => svg("circle", { cx: x(k), cy: y(values[k]), r: 2, fill: BLUE })),
    );
  }
  for (const k of spaced(times, x, 16)) {
    if (!directions || !Number.isFinite(directions[k])) continue;
    const transform = `translate(${x(k)} ${PLOT.bottom + 13}) rotate(${directions[k]})`;
    picture.append(
      svg("path", { d: "M0-7V7M-3 3L0 7L3 3", transform, fill: "none", stroke: "#000" }),
    );
  }
  for (const k of spaced(times, x, 84)) {
    const at = { x: x(k), y: HEIGHT - 6, "text-anchor": "middle" };
    picture.append(svg("text", at, shortTime(times[k])));
  }
  return picture;
}

/** Speeds and probabilities start at zero. */
function valueTicks({ units }: Quantity, least: number, most: number): number[] {
  if (units === "%") return [0, 25, 50, 75, 100];
  const low = ["hPa", "K"].includes(units) ? least : Math.min(least, 0);
  const step = roundStep((most - low) / 5);
  const first = Math.floor(low / step);
  const count = Math.max(Math.ceil(most / step) - first, 1) + 1;
  return Array.from({ length: count }, (_, k) => (first + k) * step);
}

/** The stretches of leads that have values, so that no line is drawn across a gap. */
function unbroken(values: number[]): number[][] {
  const stretches: number[][] = [[]];
  values.forEach((value, k) => {
    if (Number.isFinite(value)) stretches[stretches.length - 1].push(k);
    else stretches.push([]);
  });
  return stretches.filter((stretch) => stretch.length);
}

/** The leads that can be marked at least `pixels` apart. */
function spaced(times: number[], x: (lead: number) => number, pixels: number): number[] {
  const kept = [0];
  times.forEach((_, k) => {
    if (x(k) - x(kept[kept.length - 1]) >= pixels) kept.push(k);
  });
  return kept;
}
