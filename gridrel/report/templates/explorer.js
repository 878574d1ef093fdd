// The report's live map: pan, zoom, hover, search, and what a section's fault does.
// explorer.py makes its data. Users' text reaches the page only through textContent.
(() => {
  "use strict";
  const data = JSON.parse(document.getElementById("explorer-data").textContent);
  const { words, elements, faults, states } = data;
  const root = document.getElementById("explorer");
  const [canvas, tip, panel, search, found] = ["canvas", ".tip", ".panel", "input", "output"].map(
    (selector) => root.querySelector(selector),
  );
  const pen = canvas.getContext("2d");
  if (!pen) return;

  const INK = "#1f2933", GREY = "#9aa5b1", PALE = "#d9dee4", ALARM = "#d00000", NEW = "#007a59";
  const REACH_PX = 9; // how near the pointer must be to an element
  const MOST_ZOOM = 5000, MOST_NAMED = 8, MOST_LABELS = 40, MOST_MINOR_MARKS = 250;
  const ofType = (type) => elements.filter((element) => element.type === type);
  const [sections, loads, devices, sources] = ["section", "load", "device", "source"].map(ofType);
  const drawn = (list) => list.filter((element) => element.path.length);

  // The view: the point of the map at the canvas's centre, and how far it is zoomed in.
  const whole = () => ({ x: data.width / 2, y: data.height / 2, zoom: 1 });
  let view = whole(), selected = null, fault = null, stateOfZone = [];

  function scales() {
    const x = (canvas.clientWidth - 60) / (data.width || 1);
    const y = (canvas.clientHeight - 60) / (data.height || 1);
    const fitted = data.isToScale ? [Math.min(x, y), Math.min(x, y)] : [x, y];
    return fitted.map((scale) => scale * view.zoom);
  }

  function projection() {
    const [kx, ky] = scales(), cx = canvas.clientWidth / 2, cy = canvas.clientHeight / 2;
    return (element) => element.path.map(([x, y]) => [cx + (x - view.x) * kx, cy + (y - view.y) * ky]);
  }

  function colourOf(element) {
    if (!fault) return element.shade === null ? GREY : data.colours[element.shade];
    return states[stateOfZone[element.zone]]?.colour ?? PALE;
  }

  function stroke(points, colour, width, isDashed) {
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(x, y));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: isDashed ? "butt" : "round" });
    pen.setLineDash(isDashed ? [5, 4] : []);
    pen.stroke();
    pen.setLineDash([]);
  }

  const CORNERS = {
    square: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
    diamond: [[0, -1.4], [1.4, 0], [0, 1.4], [-1.4, 0]],
    down: [[-1.1, -1], [1.1, -1], [0, 1.1]],
    up: [[-1.1, 1], [1.1, 1], [0, -1.1]],
    cross: [[-1, -1], [1, 1], [0, 0], [1, -1], [-1, 1], [0, 0]],
  };

  function mark([x, y], shape, radius, fill, edge, edgeWidth = 1) {
    pen.beginPath();
    if (shape === "circle") pen.arc(x, y, radius, 0, 2 * Math.PI);
    else CORNERS[shape].forEach(([dx, dy]) => pen.lineTo(x + dx * radius, y + dy * radius));
    pen.closePath();
    Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: edgeWidth });
    pen.fill();
    pen.stroke();
  }

  function write(text, [x, y], colour, font) {
    Object.assign(pen, { fillStyle: colour, font, textAlign: "center", textBaseline: "middle" });
    pen.fillText(text, x, y);
  }

  const middle = (points) => {
    const [[x0, y0], [x1, y1]] = points.length > 1 ? points.slice(-2) : [points[0], points[0]];
    return [(x0 + x1) / 2, (y0 + y1) / 2];
  };

  let shown = []; // what the pointer can pick, with its points on the canvas
  function draw() {
    const { clientWidth: width, clientHeight: height } = canvas, project = projection();
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = "round";
    const isInView = (points) =>
      [width, height].every((size, axis) =>
        points.some((point) => point[axis] > 0) && points.some((point) => point[axis] < size));
    const inView = (list) =>
      drawn(list).map((element) => [element, project(element)]).filter(([, points]) => isInView(points));

    const lines = inView(sections), dots = inView(loads), supplies = inView(sources);
    const size = Math.min(Math.max((25 / (lines.length || 1)) ** 0.25, 0.36), 1);
    const allGear = inView(devices), isCrowded = allGear.length > MOST_MINOR_MARKS;
    const gear = allGear.filter(([device]) => !isCrowded || !device.isMinor || device === selected);
    shown = [...lines, ...dots, ...gear, ...supplies];

    for (const [line, points] of lines) {
      stroke(points, colourOf(line), size * (2.5 + 6 * line.carried), line.isIdle);
    }
    for (const [load, [point]] of dots) mark(point, "circle", 7 * size, colourOf(load), "#fff", size);
    for (const [device, [point]] of gear) mark(point, device.shape, 2 + 3 * size, device.fill, INK);
    for (const [, [point]] of supplies) mark(point, "up", 8, GREY, INK);
    for (const [line, points] of lines.length <= MOST_LABELS ? lines : []) {
      const [x, y] = middle(points), [[x0, y0], [x1, y1]] = points.slice(-2);
      const isUpright = Math.abs(y1 - y0) > Math.abs(x1 - x0);
      write(line.id, isUpright ? [x + 14 + 3.5 * line.id.length, y] : [x, y - 14], INK, "12px sans-serif");
    }
    const badges = []; // numbers that would hide one another share a badge
    for (const proposal of drawn(data.proposed)) {
      const [[x, y]] = project(proposal);
      const near = badges.find((badge) => Math.hypot(badge.x - x, badge.y - y) < 24);
      if (near) near.label += `,${proposal.label}`;
      else badges.push({ x, y, label: proposal.label });
    }
    for (const { x, y, label } of badges) {
      const half = 3.5 * (label.length - 1);
      stroke([[x, y], [x, y + 22]], NEW, 2);
      stroke([[x - half - 0.1, y + 22], [x + half, y + 22]], NEW, 20);
      write(label, [x, y + 23], "#fff", "bold 12px sans-serif");
    }
    for (const device of drawn((fault?.tripped ?? []).map((row) => devices[row]))) {
      mark(project(device)[0], device.shape, 7, ALARM, ALARM, 2);
    }
    if (selected?.path.length) mark(middle(project(selected)), "circle", 13, "transparent", ALARM, 2.5);
    Object.assign(root.dataset, { zoom: view.zoom.toFixed(2), centre: `${view.x | 0} ${view.y | 0}` });
  }

  function distanceTo(points, x, y) {
    if (points.length === 1) return Math.hypot(points[0][0] - x, points[0][1] - y) - 3;
    return Math.min(...points.slice(1).map(([x1, y1], at) => {
      const [x0, y0] = points[at], dx = x1 - x0, dy = y1 - y0;
      const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    }));
  }

  function nearest(x, y) {
    let best = null, least = REACH_PX;
    for (const [element, points] of shown) {
      const distance = distanceTo(points, x, y);
      if (distance <= least) [best, least] = [element, distance];
    }
    return best;
  }

  function add(parent, tag, text = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  }

  function describe(box, element) {
    box.replaceChildren();
    add(box, "b", `${words.kinds[element.kind]} ${element.id}`);
    element.figures.forEach((figure, at) => {
      if (figure) add(box, "div", `${words.figures[element.type][at]}: ${figure}`);
    });
  }

  const named = (list) =>
    list.slice(0, MOST_NAMED).map((element) => element.id).join(", ") + (list.length > MOST_NAMED ? ", …" : "");

  function describeFault() {
    const list = add(panel, "ul");
    const tripped = fault.tripped.map((row) => devices[row]);
    add(list, "li", `${words.trips}: ${named(tripped) || words.sourceTrips}`);
    for (const [letter, state] of Object.entries(states)) {
      const spans = fault.spans.filter((span) => span.state === letter);
      for (const hours of new Set(spans.map((span) => span.hours))) {
        const alike = spans.filter((span) => span.hours === hours);
        const out = loads.filter((load) => alike.some(({ first, stop }) => first <= load.zone && load.zone < stop));
        if (!out.length) continue;
        const customers = Math.round(out.reduce((sum, load) => sum + load.customers, 0));
        const who = `${words.loads}: ${out.length}, ${words.customers}: ${customers} (${named(out)})`;
        const item = add(list, "li", `${state.words.replace("{}", hours)}. ${who}`);
        item.style.borderColor = state.colour;
      }
    }
    if (list.children.length === 1) add(list, "li", words.nobody);
  }

  function select(element) {
    [selected, fault, stateOfZone] = [element, faults[element?.fault] ?? null, []];
    for (const { first, stop, state } of fault?.spans ?? []) {
      for (let zone = first; zone < stop; zone++) stateOfZone[zone] = state;
    }
    if (element) describe(panel, element);
    else panel.replaceChildren(words.hint);
    if (fault) describeFault();
    else if (element?.type === "section") add(panel, "div", words.neverFails);
    root.classList.toggle("faulted", Boolean(fault));
    draw();
  }

  // The point of the map under (x, y) stays there.
  function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    const before = scales();
    view.zoom = Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM);
    const after = scales();
    view.x += (x - canvas.clientWidth / 2) * (1 / before[0] - 1 / after[0]);
    view.y += (y - canvas.clientHeight / 2) * (1 / before[1] - 1 / after[1]);
    draw();
  }

  function find() {
    const wanted = search.value.trim().toLowerCase();
    const exact = elements.find((element) => element.id.toLowerCase() === wanted);
    const match = wanted ? exact ?? elements.find((element) => element.id.toLowerCase().includes(wanted)) : null;
    found.textContent = wanted && !match ? words.notFound : "";
    if (match?.path.length) {
      const [x, y] = middle(match.path);
      view = { x, y, zoom: Math.max(view.zoom, Math.sqrt(sections.length) / 12) };
    }
    select(match ?? null);
  }

  function positionOf(event) {
    const box = canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  let grip = null; // where the pointer last was while held down, and how far it has moved
  canvas.addEventListener("pointerdown", (event) => (grip = { at: positionOf(event), moved: 0 }));
  canvas.addEventListener("pointermove", (event) => {
    const [x, y] = positionOf(event), isHeld = grip && event.buttons;
    const element = isHeld ? null : nearest(x, y);
    tip.hidden = !element;
    canvas.style.cursor = element ? "pointer" : "grab";
    if (isHeld) {
      const [kx, ky] = scales(), dx = x - grip.at[0], dy = y - grip.at[1];
      [view.x, view.y] = [view.x - dx / kx, view.y - dy / ky];
      grip = { at: [x, y], moved: grip.moved + Math.hypot(dx, dy) };
      draw();
    } else if (element) {
      describe(tip, element);
      tip.style.left = `${Math.max(Math.min(x + 14, canvas.clientWidth - tip.offsetWidth), 0)}px`;
      tip.style.top = `${y + 14}px`;
    }
  });
  canvas.addEventListener("pointerleave", () => (tip.hidden = true));
  canvas.addEventListener("click", (event) => {
    if (!grip || grip.moved < 4) select(nearest(...positionOf(event)));
    grip = null;
  });
  canvas.addEventListener("wheel", (event) => {
    if (view.zoom === 1 && event.deltaY > 0) return; // so that the page scrolls on past the map
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, ...positionOf(event));
  }, { passive: false });
  const [closer, farther, reset] = root.querySelectorAll("button");
  closer.addEventListener("click", () => zoom(2));
  farther.addEventListener("click", () => zoom(0.5));
  reset.addEventListener("click", () => {
    [view, search.value] = [whole(), ""];
    find();
  });
  search.addEventListener("input", find);
  addEventListener("resize", draw);

  document.documentElement.classList.add("live");
  select(null);
})();
