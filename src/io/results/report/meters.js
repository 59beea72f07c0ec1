function metersIn(data) {
  return (data.meters ?? []).map(([name, terminal, phase, confidence, transformer, ohms, error, watts, recordedPhase, recordedTransformer]) =>
    ({ name, terminal, phase, confidence, transformer, ohms, error, watts, recordedPhase, recordedTransformer }));
}

/** What a planner acts on comes first in the table, and is counted above it. */
function meterTable(data) {
  const meters = metersIn(data);
  if (!meters.length) return null;
  const sorted = meters.map((meter) => meter.ohms).sort((a, b) => a - b);
  const quartile = (k) => sorted[Math.floor((k * sorted.length) / 4)];
  const high = Math.max(quartile(3) + 1.5 * (quartile(3) - quartile(1)), 1.5 * quartile(2));
  const findings = [
    ["on another phase than recorded", (meter) => meter.recordedPhase > 0 && meter.recordedPhase !== meter.phase],
    ["on another transformer than recorded", (meter) => meter.recordedTransformer !== "" && meter.recordedTransformer !== meter.transformer],
    ["with an unusually high supply resistance", (meter) => meter.ohms - 2 * meter.error > high],
    ["with a phase in doubt", (meter) => meter.confidence < 0.9],
  ];
  const found = (meter) => findings.filter(([, holds]) => holds(meter)).map(([text]) => text).join("\n");
  meters.sort((a, b) => found(b).length - found(a).length || b.ohms - a.ohms);
  const load = (phase) => meters.filter((meter) => meter.phase === phase).reduce((sum, meter) => sum + meter.watts / 1000, 0);
  const figures = [
    ...findings.map(([text, holds]) => [meters.filter(holds).length, text]),
    ...[1, 2, 3].map((phase) => [digits(load(phase)), `kW on phase ${phase}`]),
  ];
  const beside = (now, recorded) => (recorded && recorded !== now ? `${now}, not ${recorded}` : now);
  const columns = [
    ["Meter", (meter) => meter.name],
    ["Terminal", (meter) => meter.terminal],
    ["Phase", (meter) => beside(meter.phase, meter.recordedPhase), (meter) => meter.phase],
    ["Confidence", (meter) => percent(meter.confidence, 3), (meter) => meter.confidence],
    ["Transformer", (meter) => beside(meter.transformer, meter.recordedTransformer)],
    ["Supply R (Ω)", (meter) => `${digits(meter.ohms)} ± ${digits(1.96 * meter.error, 2)}`, (meter) => meter.ohms],
    ["Mean kW", (meter) => digits(meter.watts / 1000), (meter) => meter.watts],
    ["Finding", found],
  ];
  return section("meters", "Meters", "The supply resistance is each meter's own, with the head's voltage held, and has a 95% interval.",
    figureRow(figures), table(meters, columns, (meter) => found(meter) !== ""));
}
