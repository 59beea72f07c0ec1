/** Sortable and searchable. A column is its title, a row's text, and what to sort by if not that. */
function table(rows, columns, isMarked = () => false) {
  const pageSize = 300;
  const body = element("tbody", {});
  const filter = element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the table" });
  const more = element("button", {});
  const texts = new Map(rows.map((row) => [row, columns.map((column) => String(column[1](row)))]));
  let shown = pageSize;
  const fill = () => {
    const wanted = filter.value.toLowerCase();
    const kept = rows.filter((row) => texts.get(row).some((text) => text.toLowerCase().includes(wanted)));
    body.replaceChildren(...kept.slice(0, shown).map((row) =>
      element("tr", { className: isMarked(row) ? "doubt" : "" }, ...texts.get(row).map((text) => element("td", {}, text)))));
    more.hidden = kept.length <= shown;
    more.textContent = `Show more (${shown} of ${kept.length})`;
  };
  const collator = new Intl.Collator(undefined, { numeric: true });
  const heads = columns.map(([title, text, value = text]) => {
    const sort = () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      heads.forEach((other) => (other.ariaSort = null));
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      rows.sort((a, b) => sign * (typeof value(a) === "number" ? value(a) - value(b) : collator.compare(value(a), value(b))));
      fill();
    };
    const head = element("th", {}, element("button", { onclick: sort }, title));
    return head;
  });
  filter.addEventListener("input", fill);
  more.addEventListener("click", () => { shown += 10 * pageSize; fill(); });
  fill();
  return element("div", {}, element("div", { className: "tools" }, filter, more),
    element("div", { className: "scroll" }, element("table", {}, element("thead", {}, element("tr", {}, ...heads)), body)));
}

function branchTable(data) {
  const own = (branch) => branch.impedances.filter(([i, j]) => i === j);
  const interval = (z, k) => digits(z[k], 4) + (z[k + 2] ? ` ± ${digits(1.96 * z[k + 2], 2)}` : "");
  const part = (k) => (branch) => own(branch).map((z) => (z[6] === "unobservable" ? "unknown" : interval(z, k))).join("\n");
  const error = (branch) => Math.max(...own(branch).map((z) => (z[4] === null ? 1e9 : Math.hypot(z[4], z[5]) / Math.hypot(z[2], z[3]) || 0)));
  const columns = [
    ["From", (branch) => branch.from],
    ["To", (branch) => branch.to],
    ["Kind", (branch) => branch.kind],
    ["Phase", (branch) => branch.phases.join("\n")],
    ["R (Ω)", part(2), (branch) => own(branch)[0]?.[2] ?? 0],
    ["X (Ω)", part(3), (branch) => own(branch)[0]?.[3] ?? 0],
    ["Z1 (Ω)", (branch) => (branch.z1 ? `R ${interval(branch.z1, 0)}\nX ${interval(branch.z1, 1)}` : ""), (branch) => branch.z1?.[0] ?? 0],
    ["Error", (branch) => (error(branch) > 0 && error(branch) < 1e9 ? percent(error(branch)) : "–"), error],
    ["Ratio", (branch) => (branch.kind === "line" || branch.kind === "switch" ? "" : `${digits(branch.ratio, 5)} at ${degrees(branch.shift)}`), (branch) => branch.ratio],
    ["Status", (branch) => branch.status],
    ["Confidence", (branch) => percent(branch.confidence, 3) + (branch.runner_up ? `\nor ${branch.runner_up}` : ""), (branch) => branch.confidence ?? 2],
  ];
  return section("branches", "Branches", "Each phase's own impedance and that of the positive sequence, with 95% intervals. impedances.csv also has the mutual ones. Click a heading to sort.",
    table([...data.branches], columns, (branch) => branch.status !== "estimated" || isDoubtful(branch)));
}

function sensorTable(data) {
  if (!data.sensors.length) return null;
  const sensors = data.sensors.map(([node, quantity, noise, ratio, angle, missing, spikes, problem, drift, jitter]) => ({ node, quantity, noise, ratio, angle, missing, spikes, problem, drift, jitter }));
  const isSuspect = (sensor) => Boolean(sensor.problem) || sensor.missing > 0.05;
  sensors.sort((a, b) => isSuspect(b) - isSuspect(a));
  const columns = [
    ["Node", (sensor) => sensor.node],
    ["Quantity", (sensor) => sensor.quantity],
    ["Problem", (sensor) => sensor.problem],
    ["Noise", (sensor) => `${digits(sensor.noise, 2)} ${sensor.quantity === "voltage" ? "V" : "A"}`, (sensor) => sensor.noise],
    ["Ratio error", (sensor) => percent(sensor.ratio), (sensor) => sensor.ratio],
    ["Angle error", (sensor) => `${digits((sensor.angle * 10800) / Math.PI, 2)}′`, (sensor) => sensor.angle],
    ["Missing", (sensor) => percent(sensor.missing), (sensor) => sensor.missing],
    ["Spikes", (sensor) => sensor.spikes],
  ];
  if (sensors.some((sensor) => sensor.drift)) columns.push(["Drift", (sensor) => percent(sensor.drift), (sensor) => sensor.drift]);
  if (sensors.some((sensor) => sensor.jitter)) columns.push(["Jitter", (sensor) => `${digits((sensor.jitter * 180) / Math.PI, 2)}°`, (sensor) => sensor.jitter]);
  const suspects = sensors.filter(isSuspect).length;
  return section("sensors", "Sensors", `${suspects} of ${sensors.length} channels had a problem, or missed over 5% of their samples.`, table(sensors, columns, isSuspect));
}

function changeTable(data) {
  if (data.plan) return null;
  if (data.events) {
    const what = (event) => [...(event.changes ?? []).map(inWords), event.problem, event.channels?.slice(0, 12).join(", "), event.message].filter(Boolean).join("\n");
    const columns = [
      ["Sample", (event) => event.sample], ["Time", (event) => event.time ?? ""], ["State", (event) => event.state], ["What", what],
      ["Confidence", (event) => percent(event.confidence ?? null, 3), (event) => event.confidence ?? 2],
    ];
    return section("changes", "Events", "The latest of this run. events.jsonl has all.", table([...data.events], columns, (event) => event.state === "unexplained"));
  }
  if (!data.summary.changes?.length) return null;
  const columns = ["From", "To", "Action", "Kind"].map((title) => [title, (change) => change[title.toLowerCase()]]);
  if (data.summary.changes.some((change) => change.between)) columns.push(["Or elsewhere between", (change) => change.between?.join(" and ") ?? ""]);
  return section("changes", "What changed", "Against the model that was given.", table([...data.summary.changes], columns));
}
