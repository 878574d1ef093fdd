// The search box, the buttons, and what the mouse and fingers do on the map.
const [search, found, tip, notice] = ["input", "output", ".tip", ".notice"].map((selector) =>
  root.querySelector(selector));
const MOST_MATCHES_NAMED = 30, LEAST_DRAG_PX = 4;

function find() {
  const { exact, partial } = matching(search.value), all = [...exact, ...partial];
  const isMissing = search.value.trim() && !all.length;
  found.replaceChildren(isMissing ? words.notFound : "");
  const title = fill(words.matching, counted(all.length));
  const listAll = () => visitAll(title, all, MOST_MATCHES_NAMED);
  const isOneId = all.every(({ id }) => id === all[0].id);
  if (!all.length) select(null);
  else if (exact.length || isOneId) visit(all[0]);
  else listAll();
  if (all.length && !isOneId) addLink(found, title, listAll);
}

search.addEventListener("input", find);
const [closer, farther, reset] = root.querySelectorAll(".tools button");
closer.addEventListener("click", () => refresh(() => zoomBy(2)));
farther.addEventListener("click", () => refresh(() => zoomBy(0.5)));
reset.addEventListener("click", () => {
  [view, search.value] = [whole(), ""];
  find();
});

function positionOf({ clientX, clientY }) {
  const box = canvas.getBoundingClientRect();
  return [clientX - box.left, clientY - box.top];
}

let grip = null; // where the pointer last was while held down, and how far it has moved
let pinch = null; // the point between two fingers, and how far apart they are
canvas.addEventListener("pointerdown", (event) => (grip = { at: positionOf(event), moved: 0 }));
canvas.addEventListener("pointermove", (event) => {
  if (pinch) return;
  const [x, y] = positionOf(event), isHeld = grip && event.buttons;
  const [element] = isHeld ? [] : under(x, y);
  tip.hidden = !element;
  canvas.style.cursor = element ? "pointer" : "grab";
  if (isHeld) {
    const dx = x - grip.at[0], dy = y - grip.at[1];
    grip = { at: [x, y], moved: grip.moved + Math.hypot(dx, dy) };
    // One finger moving up or down is the page's.
    refresh(() => pan(dx, event.pointerType === "touch" ? 0 : dy));
  } else if (element) {
    describe(tip, element);
    tip.style.left = `${Math.max(Math.min(x + 14, canvas.clientWidth - tip.offsetWidth), 0)}px`;
    tip.style.top = `${y + 14}px`;
  }
});
canvas.addEventListener("pointerleave", () => (tip.hidden = true));

// Another click on the same spot picks what lies beneath.
canvas.addEventListener("click", (event) => {
  const stack = under(...positionOf(event));
  if (!grip || grip.moved < LEAST_DRAG_PX) select(stack[(stack.indexOf(scene.selected) + 1) % stack.length]);
  grip = null;
});

// The wheel alone scrolls the page. A pinch on a touchpad arrives as the wheel with Ctrl.
canvas.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && !event.metaKey) return notice.animate({ opacity: [1, 1, 0] }, 1500);
  event.preventDefault();
  const notches = event.deltaMode ? Math.sign(event.deltaY) : Math.min(Math.max(event.deltaY / 30, -1), 1);
  refresh(() => zoomBy(1.3 ** -notches, ...positionOf(event)));
}, { passive: false });

function onTouch(event) {
  const before = pinch, fingers = [...event.targetTouches].map(positionOf);
  pinch = null;
  if (fingers.length !== 2) {
    if (before) grip = null; // the finger that is left must not make the map jump
    return;
  }
  if (event.cancelable) event.preventDefault();
  const [[x0, y0], [x1, y1]] = fingers;
  pinch = { at: middle(fingers), apart: Math.hypot(x1 - x0, y1 - y0) || 1 };
  if (!before) return;
  pan(pinch.at[0] - before.at[0], pinch.at[1] - before.at[1]);
  refresh(() => zoomBy(pinch.apart / before.apart, ...pinch.at));
}
for (const name of ["touchstart", "touchmove", "touchend", "touchcancel"]) {
  canvas.addEventListener(name, onTouch, { passive: false });
}
