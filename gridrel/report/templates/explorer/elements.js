// The elements of the network, from the data that explorer.py makes, and how an id is found.
const data = JSON.parse(document.getElementById("explorer-data").textContent);
const { words, faults, states } = data;

// The data have a list for each column, and each path as x, y, x, y…
function elementsOf(type, columns) {
  const names = Object.keys(columns);
  return columns.id.map((_, row) => {
    const element = { type, kind: type, row, figures: [] };
    for (const name of names) element[name] = columns[name][row];
    element.path = pairs(element.path ?? []);
    element.anchor = middle(element.path);
    return element;
  });
}

function pairs(numbers) {
  return Array.from({ length: numbers.length / 2 }, (_, at) => numbers.slice(2 * at, 2 * at + 2));
}

// A point itself, or the middle of a path's last stretch. It is null for what is not drawn.
function middle(points) {
  if (!points.length) return null;
  const [[x0, y0], [x1, y1]] = [points.at(-2) ?? points[0], points.at(-1)];
  return [(x0 + x1) / 2, (y0 + y1) / 2];
}

const byType = Object.fromEntries(
  Object.entries(data.tables).map(([type, columns]) => [type, elementsOf(type, columns)]),
);
const { section: sections, load: loads, device: devices, source: sources } = byType;

// Where elements share an id, a search shows the first of these types.
const SEARCHED = ["device", "section", "load", "source", "generator", "feeder", "node"];
const searched = SEARCHED.flatMap((type) => byType[type]);

function grouped(list, keyOf) {
  const groups = new Map();
  for (const item of list) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

const byId = grouped(searched, (element) => element.id);
const byPoint = grouped(searched.filter((element) => element.anchor), (element) => `${element.anchor}`);
const atPointOf = (element) => byPoint.get(`${element.anchor}`) ?? [];

// The element with this id that is of the earliest of these types.
function named(id, types) {
  const alike = byId.get(id) ?? [];
  return types.map((type) => alike.find((element) => element.type === type)).find(Boolean);
}

const plain = (text) => text.trim().normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

// Every element whose id holds the text, whatever its case and accents. The closest come first.
function matching(text) {
  const wanted = plain(text), ranks = [[], [], [], []];
  for (const element of wanted ? searched : []) {
    const id = (element.plainId ??= plain(element.id));
    if (element.id === text.trim()) ranks[0].push(element);
    else if (id === wanted) ranks[1].push(element);
    else if (id.startsWith(wanted) || id.endsWith(wanted)) ranks[2].push(element);
    else if (id.includes(wanted)) ranks[3].push(element);
  }
  return { exact: [...ranks[0], ...ranks[1]], partial: [...ranks[2], ...ranks[3]] };
}

// Zones are numbered so that all that is fed through a device is one range of them.
const within = (list, ranges) =>
  list.filter(({ zone }) => ranges.some(([first, stop]) => first <= zone && zone < stop));

// The sections whose faults a device or source clears, or else those that a switch stands before.
function zoneOf(element) {
  if (element.heads !== null) return sections.filter((section) => section.head === element.heads);
  return sections.filter((section) => element.zones.includes(section.zone));
}
