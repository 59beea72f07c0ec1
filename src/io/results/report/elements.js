// Names are the user's text, so nothing here ever parses a string as HTML.

/** An element with these properties, and with text or other elements in it. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== null));
  return made;
}

function section(id, title, hint, ...children) {
  return element("section", { id }, element("h2", {}, title), element("p", { className: "hint" }, hint), ...children);
}

/** Each a value and what it counts. */
function figureRow(figures) {
  return element("div", { className: "figures" }, ...figures.map(([value, what]) => element("span", {}, element("b", {}, String(value)), what)));
}

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

function digits(value, count = 3) {
  if (value === null || !Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  return size !== 0 && (size < 1e-3 || size >= 1e6) ? value.toExponential(count - 1) : String(Number(value.toPrecision(count)));
}

function degrees(angle) {
  return `${(Math.round(10 * angle) / 10 + 0).toFixed(1)}°`;
}

function percent(share, count = 2) {
  return share === null ? "–" : `${digits(100 * share, count)}%`;
}

/** Calls `draw(context, width, height)` whenever the canvas has a new size. Returns how to call it again. */
function drawing(canvas, draw) {
  const redraw = () => {
    const { clientWidth: width, clientHeight: height } = canvas;
    if (width === 0) return;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = "12px system-ui, sans-serif";
    draw(context, width, height);
  };
  new ResizeObserver(redraw).observe(canvas);
  return redraw;
}

function isDoubtful(branch) {
  return (branch.confidence ?? 1) < 0.9;
}

function inWords(change) {
  const elsewhere = change.between ? ` or elsewhere between ${change.between.join(" and ")}` : "";
  return `${change.from}${change.to ? ` – ${change.to}` : ""} ${change.action} (${change.kind})${elsewhere}${change.alike ? ` or at ${change.alike.join(", ")}` : ""}`;
}

/** What `update` found, or all that `monitor` located. */
function changesIn(data) {
  return data.summary.changes ?? (data.events ?? []).flatMap((event) => event.changes ?? []);
}
