// Times and places as people read them.
import { type LonLat, wrap } from "./grid";

const DAY = { weekday: "short", day: "numeric", month: "short" } as const;
const HOUR = { hour: "numeric", minute: "2-digit" } as const;
const POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");

/** In the reader's own time zone, which it names. */
export function localTime(time: number): string {
  return new Date(time).toLocaleString(undefined, { ...DAY, ...HOUR, timeZoneName: "short" });
}

export function shortTime(time: number): string {
  return new Date(time).toLocaleString(undefined, { weekday: "short", ...HOUR });
}

/** Runs are known by their start in UTC. */
export function runName(start: number): string {
  return `${new Date(start).toISOString().slice(0, 16).replace("T", " ")} UTC`;
}

export function placeName([longitude, lat]: LonLat): string {
  const lon = wrap(longitude);
  const north = `${Math.abs(lat).toFixed(2)}°${lat < 0 ? "S" : "N"}`;
  return `${north} ${Math.abs(lon).toFixed(2)}°${lon < 0 ? "W" : "E"}`;
}

export function compassPoint(degrees: number): string {
  return POINTS[Math.round(degrees / 22.5) % 16] ?? "–";
}

/** Without the dust that sums of fractions leave. */
export function plain(value: number): string {
  return String(Number(value.toPrecision(10)));
}
