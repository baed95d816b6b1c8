// The choices of variable, run, member, units and lead, and the words that go with them.
import {
  type Cube,
  hasMaps,
  isDropped,
  isWhole,
  type Run,
  usualRun,
  validTime,
  type When,
} from "./cube";
import { byId, offer } from "./dom";
import { inOrder, quantityOf, SPEED_UNITS } from "./quantities";
import { localTime, runName } from "./words";

export interface Choice extends When {
  variable: string;
  units: string;
}

const select = (id: string) => byId<HTMLSelectElement>(id);
const slider = () => byId<HTMLInputElement>("lead");

export function fillControls(cube: Cube, wanted: { variable: string; units: string }): void {
  const { attributes, runs, members, leadHours } = cube;
  const names = inOrder(cube.variables.keys());
  const isWind = names.includes("speed") || names.includes("gust");
  if (!isWind) document.title = String(attributes.title ?? "Forecast");
  byId("title").textContent = document.title;

  offer(
    select("variable"),
    names.map((name) => [name, quantityOf(cube, name, "").title]),
  );
  offer(
    select("units"),
    [...SPEED_UNITS.keys()].map((units) => [units, units]),
  );
  offer(
    select("member"),
    members.map((member, k) => [k, String(member)]),
  );
  const run = usualRun(cube);
  const listed = [...runs.entries()].filter(([k, one]) => k === run || !isDropped(one)).reverse();
  offer(
    select("run"),
    listed.map(([k, one]) => [k, runName(one.start) + shortfall(one)]),
  );

  if (cube.variables.has(wanted.variable)) select("variable").value = wanted.variable;
  if (SPEED_UNITS.has(wanted.units)) select("units").value = wanted.units;
  select("run").value = String(run);
  slider().max = String(leadHours.length - 1);
  setLead(Math.max(runs[run].status.findIndex(hasMaps), 0));
  byId("member-label").hidden = !members.length;
  for (const id of ["choices", "time"]) byId<HTMLFieldSetElement>(id).disabled = false;
}

function shortfall(run: Run): string {
  if (isWhole(run)) return "";
  return run.status.some(hasMaps) ? " (incomplete)" : " (missing)";
}

export function choice(): Choice {
  return {
    variable: select("variable").value,
    units: select("units").value,
    run: Number(select("run").value),
    member: Number(select("member").value),
    lead: slider().valueAsNumber,
  };
}

export function setLead(lead: number): void {
  slider().value = String(lead);
}

/** The next lead that has maps, going round. */
export function nextLead(cube: Cube, { run, lead }: When): number {
  const there = cube.runs[run].status.flatMap((status, k) => (hasMaps(status) ? k : []));
  return there.find((k) => k > lead) ?? there[0] ?? lead;
}

/** A cube may hold the runs of several trained models. */
export function saySource({ attributes, models, runs }: Cube, { run, lead }: When): void {
  const model = models[runs[run].model[lead]] ?? attributes;
  const sources = [
    ["Source model", attributes.source_model],
    ["Equations", model.equations],
  ].filter(([, text]) => text && text !== "unknown");
  byId("source").textContent = sources.map((pair) => pair.join(": ")).join(" · ");
}

export function sayTime(cube: Cube, when: When): void {
  const text = `${localTime(validTime(cube, when))} (+${cube.leadHours[when.lead]}\u00a0h)`;
  byId("valid").textContent = text;
  slider().setAttribute("aria-valuetext", text);

  const notices = [];
  const newest = cube.runs[cube.runs.length - 1];
  if (!isWhole(newest)) {
    const state = newest.status.some(hasMaps) ? "incomplete" : "missing";
    notices.push(`The newest run, ${runName(newest.start)}, is ${state}.`);
  }
  const days = Math.floor((Date.now() - cube.runs[when.run].start) / 86400e3);
  if (days >= 1) notices.push(`The run shown is ${days} ${days > 1 ? "days" : "day"} old.`);
  byId("notice").textContent = notices.join(" ");
}
