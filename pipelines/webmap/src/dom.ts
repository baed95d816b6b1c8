// The only way in which this page makes elements. Text, whatever its source, is never parsed.

type Child = Node | string;
type Attributes = Record<string, string | number>;

export function html(tag: string, attributes: Attributes = {}, ...children: Child[]): Element {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): Element {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(element: Element, attributes: Attributes, children: Child[]): Element {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Each choice is a value and its label. */
export function offer(select: HTMLSelectElement, choices: [string | number, string][]): void {
  select.replaceChildren(...choices.map(([value, label]) => html("option", { value }, label)));
}
