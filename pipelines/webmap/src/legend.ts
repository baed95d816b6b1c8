import type { Cube } from "./cube";
import { html } from "./dom";
import type { Quantity, Scale } from "./quantities";
import { plain } from "./words";

export function legend(cube: Cube, quantity: Quantity, scale: Scale): Element[] {
  const { first, step, colours } = scale;
  const count = colours.length;
  const every = count > 12 ? ([4, 3, 2].find((n) => count % n === 0) ?? 2) : 1;
  const label = (edge: number, side: string) => {
    const above = edge === count && scale.openAbove ? "+" : "";
    const below = edge === 0 && scale.openBelow ? "≤" : "";
    return html("span", { style: `left: ${side}` }, below + plain(first + edge * step) + above);
  };
  const steps = colours.map((colour, k) => {
    const box = html("div", { style: `background: rgb(${colour.join(" ")})` });
    if (k % every === 0) box.append(label(k, "0"));
    if (k === count - 1 && count % every === 0) box.append(label(count, "100%"));
    return box;
  });
  const key = html("p", { class: "key" });
  if (cube.variables.has("direction")) key.append("Arrows fly with the wind. ");
  if (cube.variables.has("support")) key.append(html("span", { class: "hatch" }), lowSupport(cube));
  const units = quantity.units && ` (${quantity.units})`;
  return [html("p", {}, quantity.title + units), html("div", { class: "steps" }, ...steps), key];
}

export function lowSupport({ attributes }: Cube): string {
  if (attributes.equations_method === "published") return "The equation does not hold here.";
  if (attributes.equations_first_guess === "none") return "Untested: unlike any training site.";
  return "Little calibrated: unlike any training site.";
}
