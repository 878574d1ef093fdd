// Draws the map, and finds what is under the pointer.
const pen = canvas.getContext("2d");
const INK = "#1f2933", GREY = "#9aa5b1", PALE = "#d9dee4", ALARM = "#d00000", NEW = "#007a59";
const LIT = "#d55e00", HALF_LIT = "#f3c29b";
const REACH_PX = 9; // how near the pointer must be to an element
const HANG_PX = 22; // how far a load is drawn below a device that would hide it
const MOST_MINOR_MARKS = 250, MOST_RINGS = 300, MOST_LABELLED_POINTS = 150;

// What stands out: the element picked, the colour of each that is lit, and the marks to show.
const plainScene = () => ({
  selected: null,
  lit: null,
  ringed: [],
  tripped: [],
  work: byType.step,
  badges: [
    ...byType.step.map(({ id, anchor }) => ({ label: id, anchor, colour: NEW })),
    ...data.weakSpots.map(({ label, path }) => ({ label, anchor: middle(pairs(path)), colour: LIT })),
  ],
});
let scene = plainScene();

const CORNERS = {
  square: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  diamond: [[0, -1.4], [1.4, 0], [0, 1.4], [-1.4, 0]],
  down: [[-1.1, -1], [1.1, -1], [0, 1.1]],
  up: [[-1.1, 1], [1.1, 1], [0, -1.1]],
  cross: [[-1, -1], [1, 1], [0, 0], [1, -1], [-1, 1], [0, 0]],
};

function stroke(points, colour, width, isDashed) {
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: isDashed ? "butt" : "round" });
  pen.setLineDash(isDashed ? [5, 4] : []);
  pen.stroke();
  pen.setLineDash([]);
}

function mark([x, y], shape, radius, fill, edge, edgeWidth = 1) {
  pen.beginPath();
  if (shape === "circle") pen.arc(x, y, radius, 0, 2 * Math.PI);
  else CORNERS[shape].forEach(([dx, dy]) => pen.lineTo(x + dx * radius, y + dy * radius));
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: edgeWidth });
  pen.fill();
  pen.stroke();
}

function colourOf(element) {
  if (scene.lit) return scene.lit.get(element) ?? PALE;
  return element.shade === null ? GREY : data.colours[element.shade];
}

const isLit = (element) => element === scene.selected || Boolean(scene.lit?.has(element));

let shown = new Map(); // what the pointer can pick, with its points on the canvas
function draw() {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight], project = projection();
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = "round";
  const isOnCanvas = (points) =>
    [width, height].every((size, axis) =>
      points.some((point) => point[axis] > 0) && points.some((point) => point[axis] < size));
  const inView = (list) =>
    list.map((element) => [element, element.path.map(project)]).filter(([, points]) => isOnCanvas(points));

  const [lines, dots, allGear, supplies] = [sections, loads, devices, sources].map(inView);
  const size = Math.min(Math.max((25 / (lines.length || 1)) ** 0.25, 0.36), 1);
  const isCrowded = allGear.length > MOST_MINOR_MARKS;
  const gear = allGear.filter(([device]) => !isCrowded || !device.isMinor || isLit(device));

  for (const path of scene.work.flatMap((step) => step.lines)) {
    stroke(pairs(path).map(project), "#8fd9c2", 6 + 10 * size);
  }
  dots.sort(([one], [other]) => one.shade - other.shade); // loads may share a point: the worst on top
  for (const isOnTop of [false, true]) {
    const layer = (list) => list.filter(([element]) => Boolean(scene.lit?.has(element)) === isOnTop);
    for (const [line, points] of layer(lines)) {
      stroke(points, colourOf(line), Math.max(size * (2.5 + 6 * line.carried), 2 * isOnTop), line.isIdle);
    }
    for (const [load, points] of layer(dots)) {
      const [x, y] = points[0];
      if (!isCrowded && atPointOf(load)[0].type === "device") {
        points[0] = [x, y + HANG_PX * size];
        stroke([[x, y], points[0]], colourOf(load), 1.5);
      }
      mark(points[0], "circle", 7 * size, colourOf(load), "#fff", size);
    }
  }
  for (const [device, [point]] of gear) {
    pen.globalAlpha = scene.lit && !isLit(device) ? 0.45 : 1;
    mark(point, device.shape, 2 + 3 * size, device.fill, INK);
  }
  pen.globalAlpha = 1;
  for (const [, [point]] of supplies) mark(point, "up", 8, GREY, INK);
  shown = new Map([...lines, ...dots, ...gear, ...supplies]);

  const placeOf = (element) => middle(shown.get(element) ?? element.path.map(project));
  const placed = (list) => list.filter((element) => element?.anchor);
  for (const device of placed(scene.tripped)) mark(placeOf(device), device.shape, 7, ALARM, ALARM, 2);
  for (const element of scene.ringed.length <= MOST_RINGS ? placed(scene.ringed) : []) {
    mark(placeOf(element), "circle", 9, "transparent", LIT, 2);
  }
  const [selected] = placed([scene.selected]);
  if (selected) mark(placeOf(selected), "circle", 13, "transparent", ALARM, 2.5);

  const badges = scene.badges.filter(({ anchor }) => anchor && isOnCanvas([project(anchor)]));
  const taken = drawBadges(badges, project);
  const labelled = [...gear, ...supplies, ...dots, ...lines].map(([element]) => element);
  const isSparse = new Set(labelled.map(({ anchor }) => `${anchor}`)).size <= MOST_LABELLED_POINTS;
  const first = selected && selected.type !== "step" ? [selected] : [];
  drawLabels([...new Set([...first, ...(isSparse ? labelled : [])])], placeOf, taken);
  Object.assign(root.dataset, { zoom: view.zoom.toFixed(2), centre: `${view.x | 0} ${view.y | 0}` });
}

// A box is its centre, and half its width and height.
const overlap = (one, other) =>
  Math.abs(one.x - other.x) < one.dx + other.dx && Math.abs(one.y - other.y) < one.dy + other.dy;

// The first of these boxes that is on the canvas and hides nothing. It is then taken.
function firstFree(boxes, taken) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const fits = ({ x, y, dx, dy }) => dx <= x && x <= width - dx && dy <= y && y <= height - dy;
  const box = boxes.find((one) => fits(one) && !taken.some((other) => overlap(one, other)));
  if (box) taken.push(box);
  return box;
}

// Each site has a badge of its own, on a line that leads to it. Returns the boxes that they take.
function drawBadges(badges, project) {
  const sites = [...grouped(badges, ({ anchor, colour }) => `${anchor} ${colour}`).values()];
  const taken = sites.map(([{ anchor }]) => project(anchor)).map(([x, y]) => ({ x, y, dx: 4, dy: 4 }));
  Object.assign(pen, { font: "bold 12px sans-serif", textAlign: "center", textBaseline: "middle" });
  const placed = sites.flatMap((site) => {
    const label = site.map((badge) => badge.label).join(","), [x, y] = project(site[0].anchor);
    const dx = Math.max(pen.measureText(label).width / 2 + 5, 10);
    const boxes = data.badgeOffsets.map(([across, up]) => ({ x: x + 26 * across, y: y - 26 * up, dx, dy: 10 }));
    const box = firstFree(boxes, taken);
    if (box) stroke([[x, y], [box.x, box.y]], site[0].colour, 2);
    return box ? [{ ...box, label, colour: site[0].colour }] : [];
  });
  for (const { x, y, dx, label, colour } of placed) {
    const pill = [[x - dx + 9.9, y], [x + dx - 9.8, y]];
    stroke(pill, colour, 20);
    stroke(pill, "#fff", 16);
    pen.fillStyle = INK;
    pen.fillText(label, x, y + 1);
  }
  return taken;
}

// Each id goes beside its element if there is room, and the earlier ones choose first.
function drawLabels(list, placeOf, taken) {
  const places = list.map(placeOf), done = new Set();
  taken.push(...places.map(([x, y]) => ({ x, y, dx: 5, dy: 5 })));
  list.forEach((element, at) => {
    const [x, y] = places[at], isSelected = element === scene.selected;
    const key = `${Math.round(x / 6)} ${Math.round(y / 6)}`; // one id for a point
    if (done.has(key)) return;
    done.add(key);
    pen.font = `${isSelected ? "bold " : ""}12px sans-serif`;
    const dx = pen.measureText(element.id).width / 2 + 2, gap = isSelected ? 15 : 8;
    const [above, below, right, left] = [[0, -gap - 7], [0, gap + 7], [dx + gap, 0], [-dx - gap, 0]];
    const [[x0, y0], [x1, y1]] = element.path.length > 1 ? element.path.slice(-2) : [[0, 0], [0, 0]];
    const isUpright = Math.abs(y1 - y0) > Math.abs(x1 - x0);
    const sides = isUpright ? [right, left] : [above, below, right, left];
    const boxes = sides.map(([across, down]) => ({ x: x + across, y: y + down, dx, dy: 7 }));
    const box = firstFree(boxes, taken) ?? (isSelected && boxes[0]);
    if (!box) return;
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3, fillStyle: INK });
    pen.strokeText(element.id, box.x, box.y);
    pen.fillText(element.id, box.x, box.y);
  });
}

function distanceTo(points, x, y) {
  if (points.length === 1) return Math.hypot(points[0][0] - x, points[0][1] - y) - 3;
  return Math.min(...points.slice(1).map(([x1, y1], at) => {
    const [x0, y0] = points[at], dx = x1 - x0, dy = y1 - y0;
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
  }));
}

// What is under the pointer. Of those drawn on top of one another, the uppermost comes first.
function under(x, y) {
  const near = [...shown].map(([element, points]) => [element, distanceTo(points, x, y)])
    .filter(([, distance]) => distance <= REACH_PX)
    .reverse()
    .sort((one, other) => one[1] - other[1]);
  return near.filter(([, distance]) => distance < near[0][1] + 1).map(([element]) => element);
}
