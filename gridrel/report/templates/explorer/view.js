// Which part of the map the canvas shows.
const root = document.getElementById("explorer");
const canvas = root.querySelector("canvas");
const MOST_ZOOM = 5000, MARGIN_PX = 30;
const APART_PX = 30; // from an element to its nearest neighbour, once a search has found it
const ROUNDING = 1.5; // coordinates are whole numbers, so points this close are one

// The point of the map at the canvas's centre, and how far it is zoomed in.
const whole = () => ({ x: data.width / 2, y: data.height / 2, zoom: 1 });
let view = whole();

const bounded = (zoom) => Math.min(Math.max(zoom, 1), MOST_ZOOM);
const room = () => [canvas.clientWidth - 2 * MARGIN_PX, canvas.clientHeight - 2 * MARGIN_PX];

// Pixels to a unit of the map, across and down.
function scales(zoom = view.zoom) {
  const [width, height] = room(), x = width / (data.width || 1), y = height / (data.height || 1);
  return (data.isToScale ? [Math.min(x, y), Math.min(x, y)] : [x, y]).map((scale) => scale * zoom);
}

function projection() {
  const [kx, ky] = scales(), cx = canvas.clientWidth / 2, cy = canvas.clientHeight / 2;
  return ([x, y]) => [cx + (x - view.x) * kx, cy + (y - view.y) * ky];
}

function pan(dx, dy) {
  const [kx, ky] = scales();
  [view.x, view.y] = [view.x - dx / kx, view.y - dy / ky];
}

// The point of the map under (x, y) stays there.
function zoomBy(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  const [dx, dy] = [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
  pan(-dx, -dy);
  view.zoom = bounded(view.zoom * factor);
  pan(dx, dy);
  if (factor < 1 && view.zoom === 1) view = whole();
}

// Centred on an element, and close enough to tell it from its nearest neighbour.
// Where the whole map does that, it stays whole.
function showClosely(element, leastZoom = 1) {
  if (!element.anchor) return;
  const [kx, ky] = scales(1), [x, y] = element.anchor;
  const isOwn = (device, section) => section.type === "section" && device.section === section.row;
  const nearest = [...sections, ...devices, ...loads, ...sources]
    .filter((other) => other.anchor && !isOwn(element, other) && !isOwn(other, element))
    .map(({ anchor }) => [anchor[0] - x, anchor[1] - y])
    .filter(([dx, dy]) => Math.hypot(dx, dy) > ROUNDING)
    .reduce((least, [dx, dy]) => Math.min(least, Math.hypot(dx * kx, dy * ky)), Infinity);
  const zoom = bounded(Math.max(APART_PX / nearest, leastZoom));
  view = zoom === 1 ? whole() : { x, y, zoom };
}

function showTogether(list) {
  const points = list.flatMap((element) => element.path);
  if (!points.length) return;
  const [low, high] = [Math.min, Math.max].map((pick) =>
    [0, 1].map((axis) => points.reduce((most, point) => pick(most, point[axis]), points[0][axis])));
  const [space, scale] = [room(), scales(1)];
  const fitting = [0, 1].map((axis) => space[axis] / ((high[axis] - low[axis]) * scale[axis]));
  const [x, y] = middle([low, high]), zoom = bounded(Math.min(...fitting));
  // What is all at one point fits at any zoom.
  if (Math.hypot(high[0] - low[0], high[1] - low[1]) <= ROUNDING) showClosely({ anchor: [x, y] });
  else view = zoom === 1 ? whole() : { x, y, zoom };
}
