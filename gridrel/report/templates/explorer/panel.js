// The panel below the map: what an element is, and what it lights.
// Users' text reaches the page only as text nodes, and never as HTML.
const panel = root.querySelector(".panel");
const MOST_NAMED = 8; // in a list, until the reader asks for all

function add(parent, tag, text = "", more = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, ...more }));
}

// Back returns to the link that led to the map, though the panel's height has moved it since.
const origins = [];
function leave(link) {
  history.replaceState({ origin: origins.length }, "");
  origins.push({ link, top: link.getBoundingClientRect().top });
  history.pushState(null, "", "#map");
}
addEventListener("popstate", ({ state }) => {
  const origin = origins[state?.origin];
  if (origin) requestAnimationFrame(() => scrollBy(0, origin.link.getBoundingClientRect().top - origin.top));
});

function addLink(parent, text, act) {
  const link = add(parent, "a", text, { href: "#map" });
  link.addEventListener("click", (event) => {
    event.preventDefault();
    const isOutside = !root.contains(link);
    if (isOutside) leave(link);
    act();
    if (isOutside || canvas.getBoundingClientRect().top < 0) root.scrollIntoView();
  });
}

function addButton(parent, text, act) {
  add(parent, "button", text, { type: "button" }).addEventListener("click", act);
}

const fill = (template, value) => template.split("{}").join(value);
const counted = (count) => `${Math.round(count)}`.replace(/\B(?=(\d{3})+$)/g, words.thousands);
const titleOf = (element) => `${words.kinds[element.kind]} ${element.id}`;

// A link to each element: the first few, and the rest on request.
function addNames(parent, list, nameOf = (element) => element.id, most = MOST_NAMED) {
  const box = add(parent, "span", "", { className: "names" });
  function write(count) {
    box.replaceChildren();
    list.slice(0, count).forEach((element, at) => {
      if (at) box.append(", ");
      addLink(box, nameOf(element), () => visit(element));
    });
    if (count >= list.length) return;
    box.append(", … ");
    addButton(box, fill(words.allOfThem, counted(list.length)), () => {
      box.classList.add("all");
      write(list.length);
    });
  }
  write(most);
}

// A line of the panel, with the colour that its elements have on the map.
function addGroup(text, list, colour, nameOf) {
  if (!list.length) return;
  const item = add(panel.querySelector("ul") ?? add(panel, "ul"), "li", `${text}: `);
  item.style.borderColor = colour ?? "";
  addNames(item, list, nameOf);
}

function addLoads(text, list, colour) {
  const customers = counted(list.reduce((sum, load) => sum + load.customers, 0));
  addGroup(`${text}. ${words.loads} (${counted(list.length)}, ${words.customers}: ${customers})`, list, colour);
}

function describe(box, element) {
  box.replaceChildren();
  add(box, "b", titleOf(element));
  element.figures.forEach((figure, at) => {
    if (figure) add(box, "div", `${words.figures[element.type][at]}: ${figure}`);
  });
}

function light(list, colour) {
  scene.lit ??= new Map();
  for (const element of list) scene.lit.set(element, colour);
}

function showFault(section) {
  const fault = faults[section.fault];
  if (!fault) return add(panel, "p", words.neverFails);
  scene.tripped = fault.tripped.map((row) => devices[row]);
  light(scene.tripped, ALARM);
  addGroup(words.trips, scene.tripped, ALARM);
  if (!scene.tripped.length) add(add(panel, "ul"), "li", `${words.trips}: ${words.sourceTrips}`);
  const list = panel.querySelector("ul"), count = list.children.length;
  for (const [letter, { colour, words: text }] of Object.entries(states)) {
    const spans = fault.spans.filter(([, , state]) => state === letter);
    if (colour) light(within([...sections, ...loads], spans), colour);
    for (const [hours, alike] of grouped(spans, (span) => span[3])) {
      addLoads(fill(text, hours), within(loads, alike), colour);
    }
  }
  if (list.children.length === count) add(list, "li", words.nobody);
  if (fault.steps === null) add(panel, "p", fill(words.stepsLeftOut, section.id));
  else if (fault.steps.length) showSteps(fault.steps);
}

function showSteps(steps) {
  add(panel, "p", words.switchingSteps);
  const list = add(panel, "ol");
  steps.forEach(([hours, action, row, needsBreak], at) => {
    const { type, words: text } = words.actions[action], element = byType[type][row];
    const [before, after] = text.split("{}"), item = add(list, "li", before);
    addLink(item, element.id, () => visit(element));
    item.append(`${after} (${hours} h)`);
    if (needsBreak) add(item, "span", `. ${words.needsBreak}`, { className: "broken" });
    light([element], INK);
    scene.badges.push({ label: at + 1, anchor: element.anchor, colour: INK });
  });
}

function showZone(element) {
  const zone = zoneOf(element), ranges = element.feeds.length ? [element.feeds] : [];
  const fed = within(loads, ranges), isHead = element.heads !== null || ranges.length > 0;
  light([...within(sections, ranges), ...fed], HALF_LIT);
  light(zone, LIT);
  const text = isHead ? words.itsZone : words.besideIt;
  addGroup(`${text}. ${words.sections} (${counted(zone.length)})`, zone, LIT);
  addLoads(words.fedThroughIt, fed, HALF_LIT);
  scene.extent = zone;
}

function showFeeder({ row }) {
  const [lines, fed] = [sections, loads].map((list) => list.filter(({ feeder }) => feeder === row));
  light([...lines, ...fed], LIT);
  addGroup(`${words.sections} (${counted(lines.length)})`, lines, LIT);
  addLoads(words.fedThroughIt, fed, LIT);
}

function showPlanStep(step) {
  add(panel, "p", `${step.what}: ${step.where}`);
  addGroup(words.sections, step.sections.map((row) => sections[row]), NEW);
  scene.work = [step];
  scene.badges = [{ label: step.id, anchor: step.anchor, colour: NEW }];
  scene.extent = step.lines.map((path) => ({ path: pairs(path) }));
}

// The way to what a click or a search cannot tell from this element. Each is named once.
function addNeighbours(element) {
  const listed = new Set([element]);
  for (const [text, list] of [
    [words.standsOn, element.type === "device" ? [sections[element.section]] : []],
    [words.sameId, element.type === "step" ? [] : byId.get(element.id)],
    [words.alsoHere, atPointOf(element)],
  ]) {
    addGroup(text, list.filter((other) => !listed.has(other) && listed.add(other)), null, titleOf);
  }
}

const SHOWN_WITH = { section: showFault, device: showZone, source: showZone, feeder: showFeeder, step: showPlanStep };

// All that the selection lights, which the view can be fitted to.
const extent = () => [scene.selected, ...(scene.extent ?? scene.lit?.keys() ?? [])];

// Pick an element, or none. The view stays where it is, unless `look` moves it.
function select(element, look) {
  scene = plainScene();
  if (!element) panel.replaceChildren(words.hint);
  else {
    Object.assign(scene, { selected: element, badges: [], work: [] });
    describe(panel, element);
    const buttons = add(panel, "span", "", { className: "looks" });
    SHOWN_WITH[element.type]?.(element);
    addNeighbours(element);
    if (element.anchor) addButton(buttons, words.zoomInOnIt, () => refresh(() => showClosely(element, 2)));
    else if (element.type !== "feeder") add(panel, "p", words.noPlace);
    if (extent().length > 1) addButton(buttons, words.showWhatIsLit, () => refresh(() => showTogether(extent())));
  }
  refresh(look);
}

// Go to an element: close to it, or to all that it lights if that is what was asked for.
function visit(element, isWhole = element.type === "feeder" || element.lines?.length > 0) {
  select(element, () => (isWhole ? showTogether(extent()) : showClosely(element)));
}

// Light some elements, and list them.
function visitAll(title, list, most = MOST_NAMED) {
  scene = { ...plainScene(), ringed: list, badges: [], work: [] };
  light(list, LIT);
  panel.replaceChildren();
  add(panel, "b", title);
  addNames(add(panel, "p"), list, titleOf, most);
  refresh(() => showTogether(list));
}

function refresh(move) {
  move?.();
  root.classList.toggle("lit", Boolean(scene.lit));
  draw();
}
