// Makes links to the map of the ids in the rest of the page. `data-map` says what they are ids of.

// The link's action for an id, if the map has it.
function wayTo(id, types, holder) {
  if (types.includes("step")) {
    const step = byType.step.find((one) => one.id === `${holder.closest("tr").sectionRowIndex + 1}`);
    // The map marks one plan, and the page may have two.
    return step?.where === id ? () => visit(step) : wayTo(id, ["section", "device", "node"]);
  }
  if (types.includes("zone")) {
    // A source that shares its id with a device heads the zone "source ID".
    const head = named(id, ["device", "source"]) ?? named(id.replace(/^source /, ""), ["source"]);
    if (head) return () => visit(head, true);
  }
  const element = named(id, types);
  return element && (() => visit(element));
}

// Ids are parted by a comma and a space, and may hold them too, so the longest that is known wins.
function linkIds(holder, types) {
  const pieces = holder.textContent.split(", ");
  holder.replaceChildren();
  for (let first = 0, stop; first < pieces.length; first = stop) {
    const textTo = (end) => pieces.slice(first, end).join(", ");
    for (stop = pieces.length; stop > first + 1 && !wayTo(textTo(stop), types, holder); ) stop--;
    const act = wayTo(textTo(stop), types, holder);
    if (first) holder.append(", ");
    if (act) addLink(holder, textTo(stop), act);
    else holder.append(textTo(stop));
  }
}

// A warning names a few of its elements, and has all their ids in `data-ids`.
function linkWarning(holder, types) {
  const list = JSON.parse(holder.dataset.ids).map((id) => named(id, types)).filter(Boolean);
  if (list.length) addLink(holder, fill(words.showOnTheMap, counted(list.length)), () => visitAll(words.warnedOf, list));
}

for (const holder of document.querySelectorAll("[data-map]")) {
  (holder.dataset.ids ? linkWarning : linkIds)(holder, holder.dataset.map.split(" "));
}

if (pen) {
  document.documentElement.classList.add("live");
  select(null);
  new ResizeObserver(draw).observe(canvas);
}
