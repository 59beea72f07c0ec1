/** Each bus's column and row: the heaviest path runs straight on, and laterals drop below it. */
function layOut(data) {
  const buses = new Map();
  for (const node of data.nodes) {
    const name = node.slice(0, -2);
    if (!buses.has(name)) buses.set(name, { name, links: [], children: [], weight: 1 });
  }
  for (const branch of data.branches) {
    buses.get(branch.from).links.push(buses.get(branch.to));
    buses.get(branch.to).links.push(buses.get(branch.from));
  }
  // Rows are shared: a lateral takes the first one below its parent that is free where it runs.
  const leftmost = [];
  const order = [];
  for (const root of [buses.get(data.source), ...buses.values()]) {
    if (!root || root.x !== undefined) continue;
    root.x = 0;
    const reached = [root];
    for (const bus of reached) {
      for (const next of bus.links) {
        if (next.x !== undefined) continue;
        Object.assign(next, { x: bus.x + 1, parent: bus });
        bus.children.push(next);
        reached.push(next);
      }
    }
    for (const bus of reached.reverse()) {
      if (bus.parent) bus.parent.weight += bus.weight;
      bus.children.sort((a, b) => b.weight - a.weight);
    }
    for (const starts = [root]; starts.length; ) {
      const run = [starts.pop()];
      for (const bus of run) if (bus.children.length) run.push(bus.children[0]);
      const top = run[0].parent ? run[0].parent.y + 1 : leftmost.length;
      let row = leftmost.length;
      while (row > top && leftmost[row - 1] > run.at(-1).x) row--;
      for (let above = top; above <= row; above++) leftmost[above] = run[0].x - 1;
      for (const bus of run) {
        bus.y = row;
        order.push(bus);
        starts.push(...bus.children.slice(1));
      }
    }
  }
  return { buses, order };
}

/** Moves the buses to the circuit's coordinates, if most have them. Any other goes beside its parent. */
function placeOnMap(data, buses, order) {
  const known = new Map((data.locations ?? []).map(([name, x, y]) => [name, { x, y: -y }]));
  const range = (axis) => [...known.values()].reduce(([least, most], place) => [Math.min(least, place[axis]), Math.max(most, place[axis])], [Infinity, -Infinity]);
  const [[left, right], [top, bottom]] = [range("x"), range("y")];
  // A line is then about as long as a column is wide.
  const unit = Math.max(right - left, bottom - top) / (2 * Math.sqrt(buses.size));
  if (2 * known.size < buses.size || !(unit > 0)) return false;
  for (const bus of order) {
    const place = known.get(bus.name);
    const beside = bus.parent ?? { x: -0.2, y: -0.2 };
    [bus.x, bus.y] = place ? [(place.x - left) / unit, (place.y - top) / unit] : [beside.x + 0.2, beside.y + 0.2];
  }
  return true;
}

/** For a plan of sensors, a colour for each stretch of buses whose events look alike. */
function stretchTones(data) {
  const stretches = Object.entries(data.plan?.places ?? {}).filter(([, others]) => others.length > 0);
  return new Map(stretches.flatMap(([, others], k) => others.map((bus) => [bus, `hsl(${(137 * k) % 360} 70% 42%)`])));
}

function describe(branch) {
  const ratio = branch.kind === "transformer" || branch.kind === "regulator" ? `, ratio ${digits(branch.ratio, 4)} at ${degrees(branch.shift)}` : "";
  const confidence = branch.confidence === null ? "" : `, confidence ${percent(branch.confidence, 3)}`;
  return `${branch.from} – ${branch.to}: ${branch.kind}, phases ${branch.phases.join("")}${ratio}, ${branch.status}${confidence}`;
}

function drawSymbol(context, kind, x, y, size) {
  context.setLineDash([]);
  context.lineWidth = 1.5;
  context.fillStyle = colour("paper");
  context.beginPath();
  if (kind === "switch") context.rect(x - size * 0.7, y - size * 0.7, size * 1.4, size * 1.4);
  for (const shift of { transformer: [-0.6, 0.6], regulator: [0] }[kind] ?? []) {
    context.moveTo(x + (shift + 1) * size, y);
    context.arc(x + shift * size, y, size, 0, 2 * Math.PI);
  }
  context.fill();
  if (kind === "regulator") {
    context.moveTo(x - 1.4 * size, y + 1.4 * size);
    context.lineTo(x + 1.4 * size, y - 1.4 * size);
  }
  context.stroke();
}

function diagram(data, { buses, order }) {
  const canvas = element("canvas", { className: "diagram", role: "img", ariaLabel: "One-line diagram" });
  const readout = element("p", { className: "readout" });
  const key = (a, b) => JSON.stringify([a, b].sort());
  const changes = changesIn(data).filter((change) => buses.has(change.from));
  const changed = new Set(changes.map((change) => key(change.from, change.to)));
  const tones = Object.fromEntries(["ink", "soft", "doubt", "accent", "bad", "phase1", "phase2", "phase3"].map((name) => [name, colour(name)]));
  const inferred = new Set(data.inferred);
  const isMap = placeOnMap(data, buses, order);
  const alike = stretchTones(data);
  const sensors = new Set(data.plan?.sensors);
  const view = { fitted: false };
  let found = null;
  const at = (bus) => [view.left + bus.x * view.dx, view.top + bus.y * view.dy];

  const redraw = drawing(canvas, (context, width, height) => {
    if (!view.fitted) {
      const last = (axis) => order.reduce((most, bus) => Math.max(most, bus[axis]), 1);
      let [dx, dy] = [Math.min((width - 130) / last("x"), 150), Math.min((height - 70) / last("y"), 80)];
      if (isMap) dx = dy = Math.min(dx, dy);
      Object.assign(view, { dx, dy, left: (width - dx * last("x")) / 2, top: (height - dy * last("y")) / 2 + 6, fitted: true });
    }
    const room = Math.min(view.dx, 2 * view.dy);
    const stroke = (from, to, isTree) => {
      const [[x0, y0], [x1, y1]] = [at(from), at(to)];
      context.beginPath();
      context.moveTo(x0, y0);
      if (isTree) context.lineTo(x0, y1);
      context.lineTo(x1, y1);
      context.stroke();
      return [(x0 + x1) / 2, isTree ? y1 : (y0 + y1) / 2];
    };
    for (const branch of data.branches) {
      let [from, to] = [buses.get(branch.from), buses.get(branch.to)];
      if (from.parent === to) [from, to] = [to, from];
      const isChanged = changed.has(key(branch.from, branch.to));
      context.strokeStyle = isChanged ? tones.accent : isDoubtful(branch) ? tones.doubt : branch.status === "estimated" ? tones.ink : tones.soft;
      if (data.meters && branch.phases.length === 1) context.strokeStyle = tones[`phase${branch.phases[0]}`];
      if (data.plan) context.strokeStyle = alike.get(to.name) ?? tones.ink;
      context.lineWidth = branch.phases.length * Math.min(1.1, 0.3 + room / 40);
      context.setLineDash(branch.status === "estimated" ? [] : [5, 4]);
      const [x, y] = stroke(from, to, !isMap && to.parent === from);
      if (branch.kind !== "line" && room > 6) drawSymbol(context, branch.kind, x, y, Math.min(7, room / 5));
      context.fillStyle = tones.soft;
      if (room > 60 && branch.phases.length < 3) context.fillText(branch.phases.map((p) => "ABC"[p - 1]).join(""), x - 6, y + 16);
    }
    context.strokeStyle = tones.bad;
    context.lineWidth = 2;
    context.setLineDash([2, 4]);
    const joined = new Set(data.branches.map((branch) => key(branch.from, branch.to)));
    for (const { from, to } of changes) {
      if (buses.has(to) && !joined.has(key(from, to))) stroke(buses.get(from), buses.get(to), false);
    }
    context.textAlign = "center";
    for (const bus of order) {
      const [x, y] = at(bus);
      if (x < -80 || y < -20 || x > width + 80 || y > height + 20) continue;
      const stands = bus === found || bus.name === data.source || sensors.has(bus.name) || changed.has(key(bus.name, ""));
      const half = stands ? 9 : Math.min(7, room / 5);
      context.fillStyle = bus === found ? tones.bad : sensors.has(bus.name) || changed.has(key(bus.name, "")) ? tones.accent : tones.ink;
      context.beginPath();
      if (inferred.has(bus.name)) context.arc(x, y, half / 2, 0, 2 * Math.PI);
      else context.rect(x - half / 3.5, y - half, half / 1.75, 2 * half);
      context.fill();
      const fits = view.dy > 18 && context.measureText(bus.name).width < view.dx - 4;
      if (stands || fits) context.fillText(bus.name, x, y - half - 3);
    }
  });

  const zoom = (factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) => {
    Object.assign(view, { dx: view.dx * factor, dy: view.dy * factor, left: x + (view.left - x) * factor, top: y + (view.top - y) * factor });
    redraw();
  };
  const tell = (bus) => {
    const feeds = data.branches.filter((branch) => branch.to === bus.name);
    readout.textContent = feeds.length ? feeds.map(describe).join("; ") : bus.name;
  };
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY);
  });
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointermove", (event) => {
    if (event.buttons) {
      view.left += event.movementX;
      view.top += event.movementY;
      return redraw();
    }
    const distance = (bus) => Math.hypot(at(bus)[0] - event.offsetX, at(bus)[1] - event.offsetY);
    const nearest = order.reduce((best, bus) => (distance(bus) < distance(best) ? bus : best));
    if (distance(nearest) < 30) tell(nearest);
  });
  const search = element("input", { type: "search", id: "search", placeholder: "Find a bus", ariaLabel: "Find a bus" });
  search.addEventListener("input", () => {
    const wanted = search.value.trim().toLowerCase();
    const matches = wanted ? order.filter((bus) => bus.name.toLowerCase().includes(wanted)) : [];
    found = matches.find((bus) => bus.name.toLowerCase() === wanted) ?? matches[0] ?? null;
    readout.textContent = wanted && !found ? "No such bus" : "";
    if (found) {
      tell(found);
      [view.dx, view.dy] = [Math.max(view.dx, 80), Math.max(view.dy, isMap ? 80 : 44)];
      [view.left, view.top] = [canvas.clientWidth / 2 - found.x * view.dx, canvas.clientHeight / 2 - found.y * view.dy];
    }
    redraw();
  });
  const button = (label, onclick) => element("button", { onclick }, label);
  const legend = [["estimated", "ink", "solid"], ["impedance not resolved", "soft", "dashed"], ["place in doubt", "doubt", "solid"]];
  if (data.plan) legend.splice(0, 3, ["told apart", "ink", "solid"], ["sensor", "accent", "solid"]);
  if (data.meters) legend.push(...[1, 2, 3].map((phase) => [`phase ${phase} alone`, `phase${phase}`, "solid"]));
  if (changes.length) legend.push(["changed or closed", "accent", "solid"], ["opened", "bad", "dotted"]);
  const keys = legend.map(([text, tone, style]) => element("span", { className: "key" }, element("i", { style: `border-top: 3px ${style} ${tones[tone]}` }), text));
  return section(
    "diagram", "Feeder",
    `${isMap ? "Buses are at the circuit's coordinates" : "The source is on the left"}. ${data.plan ? "Events on a coloured stretch look like one where it leaves the black. " : ""}Thicker lines have more phases. Two rings are a transformer, one a regulator, a box a closed switch${inferred.size ? ", a dot an inferred bus" : ""}. Drag to pan, scroll to zoom.`,
    element("div", { className: "tools" }, search, button("+", () => zoom(1.5)), button("−", () => zoom(1 / 1.5)),
      button("Fit", () => { view.fitted = false; redraw(); }), ...keys),
    canvas, readout,
  );
}
