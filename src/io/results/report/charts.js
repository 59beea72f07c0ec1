/** The moduli of Y or of its change, with the nodes in the feeder's order. */
function heatMap(data, { order }) {
  const isChange = data.delta?.length > 0;
  const entries = isChange ? data.delta : data.admittance;
  const rank = new Map(order.map((bus, k) => [bus.name, k]));
  const touched = new Set(entries.flatMap(([i, j]) => [i, j]));
  const nodes = data.nodes.map((name, index) => ({ name, index })).filter((node) => !isChange || touched.has(node.index));
  nodes.sort((a, b) => rank.get(a.name.slice(0, -2)) - rank.get(b.name.slice(0, -2)) || a.name.localeCompare(b.name));
  const place = [];
  nodes.forEach((node, k) => (place[node.index] = k));
  const most = entries.reduce((largest, entry) => Math.max(largest, entry[2]), 0);
  const least = Math.max(entries.reduce((smallest, entry) => Math.min(smallest, entry[2]), most / 10), most * 1e-9);
  const canvas = element("canvas", { className: "heat", role: "img", ariaLabel: "Heat map" });
  const readout = element("p", { className: "readout" });
  drawing(canvas, (context, width) => {
    const cell = width / nodes.length;
    const side = Math.max(cell, 2);
    for (const [i, j, size] of [...entries].sort((a, b) => a[2] - b[2])) {
      const share = Math.max(0, Math.log(size / least) / Math.log(most / least));
      context.fillStyle = `hsl(${50 + 190 * share} 75% ${78 - 55 * share}%)`;
      context.fillRect(place[i] * cell, place[j] * cell, side, side);
      context.fillRect(place[j] * cell, place[i] * cell, side, side);
    }
  });
  const sizes = new Map(entries.map(([i, j, size]) => [`${i} ${j}`, size]));
  canvas.addEventListener("pointermove", (event) => {
    const [a, b] = [event.offsetY, event.offsetX].map((at) => nodes[Math.floor((at / canvas.clientWidth) * nodes.length)]);
    if (a && b) readout.textContent = `${a.name}, ${b.name}: ${digits(sizes.get(`${Math.max(a.index, b.index)} ${Math.min(a.index, b.index)}`) ?? 0)} S`;
  });
  const hint = `Moduli on a logarithmic scale, from ${digits(least, 2)} S (pale) to ${digits(most, 2)} S (dark). ${isChange ? "Against the model that was given, at the nodes that differ" : "Nodes follow the feeder"}. Point at an entry to read it.`;
  return section("matrix", isChange ? "Change of Y" : "Admittance matrix", hint, canvas, readout);
}

function residualChart(data) {
  const points = (data.residuals ?? []).filter((point) => point[2] > 0);
  if (points.length < 2) return null;
  const canvas = element("canvas", { className: "series", role: "img", ariaLabel: "Residuals in time" });
  const logs = points.map((point) => Math.log10(point[2]));
  const noise = data.summary.noise > 1e-8 ? [Math.log10(data.summary.noise)] : [];
  const [low, high] = [Math.floor(Math.min(...logs, ...noise) - 0.01), Math.ceil(Math.max(...logs, ...noise) + 0.01)];
  drawing(canvas, (context, width, height) => {
    const [first, last] = [points[0][0], points.at(-1)[0]];
    const x = (sample) => 52 + ((width - 68) * (sample - first)) / (last - first);
    const y = (log) => 12 + ((height - 40) * (high - log)) / (high - low);
    const rule = (log, tone) => {
      context.fillStyle = colour(tone);
      context.fillRect(52, y(log), width - 68, 1);
    };
    for (let log = low; log <= high; log++) {
      rule(log, "rule");
      context.fillStyle = colour("soft");
      context.fillText(`1e${log}`, 10, y(log) + 4);
    }
    [0, points.length >> 1, points.length - 1].forEach((k, place) => {
      const [sample, time] = points[k];
      context.textAlign = ["left", "center", "right"][place];
      context.fillText(time === null ? `sample ${sample}` : new Date(1000 * time).toISOString().slice(0, 19).replace("T", " "), x(sample), height - 8);
    });
    noise.forEach((log) => rule(log, "good"));
    context.fillStyle = colour("accent");
    points.forEach((point, k) => context.fillRect(x(point[0]) - 1.5, y(logs[k]) - 1.5, 3, 3));
  });
  const hint = "The RMS error, in per unit, of the voltages that the model gives for the measured currents. The green line is one sensor's noise. A step means that the grid changed.";
  return section("residuals", "Residuals in time", hint, canvas);
}

/** A strip for each tap and bank, with its position over the recording. */
function operationChart(data) {
  if (!data.operations) return null;
  const devices = new Map();
  for (const [sample, from, to, kind, phases, steps] of data.operations) {
    const name = `${kind} ${from}${to ? ` – ${to}` : ""}, phase ${phases.join("")}`;
    if (!devices.has(name)) devices.set(name, [[0, 0]]);
    devices.get(name).push([sample, devices.get(name).at(-1)[1] + steps]);
  }
  const strip = 56;
  const end = Math.max(data.summary.samples + data.summary.skipped_samples, data.operations.at(-1)[0] + 1);
  const canvas = element("canvas", { className: "series", style: `height: ${strip * devices.size}px`, role: "img", ariaLabel: "Taps and banks in time" });
  drawing(canvas, (context, width) => {
    [...devices].sort().forEach(([name, points], row) => {
      const [low, high] = [Math.min, Math.max].map((pick) => points.reduce((kept, point) => pick(kept, point[1]), 0));
      const y = (position) => strip * (row + 1) - 6 - ((strip - 26) * (position - low)) / (high - low);
      context.fillStyle = colour("soft");
      context.fillText(`${name}: ${count(points.length - 1, "operation")} over ${count(high - low, "step")}`, 0, strip * row + 14);
      context.strokeStyle = colour("accent");
      context.beginPath();
      points.forEach(([sample, position], k) => {
        context.lineTo((width * sample) / end, y(position));
        context.lineTo((width * (points[k + 1]?.[0] ?? end)) / end, y(position));
      });
      context.stroke();
    });
  });
  return section("operations", "Taps and banks", `${count(data.operations.length, "operation")}, listed in operations.csv. The model is the grid after the last.`, canvas);
}
