// Keeps the map, the legend and the chosen place in step with the controls.
import { type MapLibreMap, Marker } from "maplibre-gl";
import { Arrows } from "./arrows";
import { type Choice, choice, nextLead, saySource, sayTime, setLead } from "./controls";
import { type Cube, hasMaps, whyAbsent } from "./cube";
import { byId, html } from "./dom";
import { type LonLat, wrap } from "./grid";
import { legend } from "./legend";
import { describe, readSeries, type Series } from "./place";
import { fittedScale, fixedScale, type Quantity, quantityOf, type Scale } from "./quantities";
import { Shading } from "./shading";
import { placeName, runName } from "./words";

const FRAME_MILLISECONDS = 700;
const QUIET_MILLISECONDS = 100; // zarr-layer says that it is loading only after 80

export class Viewer {
  private readonly shading: Shading;
  private readonly arrows: Arrows;
  private readonly marker = new Marker({ color: "#b4500a", scale: 0.8 });
  private readonly fitted = new Map<string, Scale>();
  private place?: LonLat;
  private series?: { of: string; read: Promise<Series> };
  /** Counts the changes of choice, so that a slow answer to an old one is dropped. */
  private turn = 0;
  private tasks = 0;
  private frames = 0;
  private failed = false;
  private player?: number;

  constructor(
    private readonly map: MapLibreMap,
    private readonly cube: Cube,
  ) {
    this.shading = new Shading(map, cube, (error) => this.fail(error));
    this.arrows = new Arrows(map, cube);
    map.on("moveend", () => this.attempt(() => this.showArrows()));
    map.on("render", () => this.frames++);
    map.on("idle", () => this.markIfDone());
  }

  /** Draws what the controls say. */
  update(): void {
    this.turn++;
    this.failed = false;
    byId("alert").textContent = "";
    saySource(this.cube, choice());
    sayTime(this.cube, choice());
    this.attempt(() => this.showShading());
    this.attempt(() => this.showArrows());
    this.attempt(() => this.showPlace());
  }

  /** Without a place, it closes the panel. */
  pick(place?: LonLat): void {
    this.place = place;
    byId("place").hidden = !place;
    this.marker.remove();
    this.attempt(() => this.showPlace());
  }

  togglePlay(): void {
    const advance = () => {
      if (document.body.ariaBusy === "true") return;
      setLead(nextLead(this.cube, choice()));
      this.update();
    };
    clearInterval(this.player);
    this.player = this.player ? undefined : setInterval(advance, FRAME_MILLISECONDS);
    byId("play").textContent = this.player ? "Pause" : "Play";
  }

  /** Clears the map, which would otherwise show another time's wind under this one's label. */
  fail(error: Error): void {
    if (this.failed) return;
    this.failed = true;
    this.series = undefined;
    if (this.player) this.togglePlay();
    this.shading.hide();
    this.attempt(() => this.arrows.show());
    byId("alert").textContent = `The forecast cannot be loaded: ${error.message}. Try reloading.`;
  }

  /** The page is marked busy until every task is done and the map has been drawn. */
  async attempt(task: () => Promise<void>): Promise<void> {
    this.tasks++;
    document.body.ariaBusy = "true";
    try {
      await task();
    } catch (error) {
      this.fail(error as Error);
    } finally {
      this.tasks--;
      this.map.triggerRepaint();
    }
  }

  private async markIfDone(): Promise<void> {
    const { frames } = this;
    await new Promise((done) => setTimeout(done, QUIET_MILLISECONDS));
    await new Promise(requestAnimationFrame);
    if (frames !== this.frames) return; // the map will fall idle again
    document.body.ariaBusy = String(this.tasks > 0 || this.shading.loading);
  }

  private status({ run, lead }: Choice): number {
    return this.cube.runs[run].status[lead];
  }

  private async showShading(): Promise<void> {
    const { cube, turn } = this;
    const chosen = choice();
    const quantity = quantityOf(cube, chosen.variable, chosen.units);
    if (!hasMaps(this.status(chosen))) {
      const run = cube.runs[chosen.run];
      const which = run.status.some(hasMaps) ? `+${cube.leadHours[chosen.lead]} h of the` : "The";
      const why = whyAbsent(this.status(chosen));
      byId("alert").textContent = `${which} run of ${runName(run.start)} is missing: ${why}.`;
      this.shading.hide();
      return;
    }
    const scale = fixedScale(quantity) ?? (await this.fittedScale(quantity, chosen));
    if (turn !== this.turn || this.failed) return;
    byId("legend").replaceChildren(...legend(cube, quantity, scale));
    await this.shading.show(quantity, scale, chosen);
  }

  private async fittedScale({ name }: Quantity, chosen: Choice): Promise<Scale> {
    const scale = this.fitted.get(name) ?? (await fittedScale(this.cube, name, chosen));
    this.fitted.set(name, scale);
    return scale;
  }

  private showArrows(): Promise<void> {
    return this.arrows.show(this.failed ? undefined : choice());
  }

  private async showPlace(): Promise<void> {
    const { cube, place, turn } = this;
    if (!place) return;
    const body = byId("place-body");
    const cell = cube.grids[0].cellAt(place);
    const [lon, lat] = cell ? cube.grids[0].centreOf(cell) : place;
    byId("place-name").textContent = placeName([lon, lat]);
    this.marker.setLngLat([wrap(lon, place[0]), lat]).addTo(this.map);
    if (!cell) {
      body.replaceChildren(html("p", {}, "This place is outside the forecast's area."));
      return;
    }
    const chosen = choice();
    const of = JSON.stringify({ ...chosen, lead: 0, ...cell });
    if (this.series?.of !== of) {
      body.replaceChildren();
      this.series = { of, read: readSeries(cube, chosen.variable, chosen.units, chosen, cell) };
    }
    const series = await this.series.read;
    if (turn !== this.turn || place !== this.place) return;
    const tableWasOpen = body.querySelector("details")?.open ?? false;
    body.replaceChildren(...describe(series, chosen.lead));
    body.querySelector("details")?.toggleAttribute("open", tableWasOpen);
  }
}
