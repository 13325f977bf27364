// The report's map, from the data of interactive_map.py. Links of one colour are one line with gaps, which
// keeps tens of thousands of them smooth. Users' text only ever goes into textContent.
"use strict";
(() => {
  const byId = (name) => document.getElementById(`map-${name}`);
  const data = JSON.parse(byId("data").textContent);
  const unpack = (text, Type) =>
    new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  const points = unpack(data.points, Float32Array), nodes = unpack(data.nodes, Float32Array);
  const [stops, tail, head] = ["stops", "tail", "head"].map((k) => unpack(data[k], Int32Array));
  const start = (link) => (link ? stops[link - 1] : 0);
  const isPlaced = (link) => !isNaN(points[2 * start(link)] + points[2 * stops[link] - 1]);
  const links = [...stops.keys()].filter(isPlaced);
  for (const scenario of data.scenarios) {
    for (const name of ["peak", "vehicles", "peak_delay", "capacity", "harm", "cut_off"]) {
      if (name in scenario) scenario[name] = unpack(scenario[name], Float32Array);
    }
    scenario.queued = unpack(scenario.queued, Int32Array);
    scenario.queue = unpack(scenario.queue, Uint16Array);
  }

  const number = (x) => x.toLocaleString("en", Math.abs(x) >= 100
    ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 2 });
  const signed = (x) => (x > 0 ? "+" : "") + number(x);
  const largest = (values) => values.reduce((most, x) => (Math.abs(x) > most ? Math.abs(x) : most), 0);
  const current = () => data.scenarios[byId("scenario").value];
  const baseline = () => data.scenarios[current().baseline];
  const minute = () => data.clock[byId("time").value];

  function queues(scenario, frame = +byId("time").value) {
    const values = new Float32Array(stops.length), offset = frame * scenario.queued.length;
    scenario.queued.forEach((link, k) => {
      values[link] = (scenario.queue[offset + k] / 65535) * scenario.peak[k];
    });
    return values;
  }
  const less = (one, other) => one.map((x, link) => x - other[link]);
  const longestQueue = Math.max(...data.scenarios.map((each) => largest(each.peak)));
  const VIEWS = {
    harm: { title: "Harm of losing the link (veh min)", applies: (s) => s.harm, values: (s) => s.harm },
    queue: { title: "Queue (veh)", timed: true, applies: () => true, values: queues },
    vehicles: { title: "Vehicles in all", applies: () => true, values: (s) => s.vehicles },
    moved: {
      title: "Vehicles, against the baseline", applies: baseline,
      values: (s) => less(s.vehicles, baseline().vehicles),
    },
    longer: {
      title: "Queue, against the baseline (veh)", timed: true, applies: baseline,
      values: (s) => less(queues(s), queues(baseline())),
    },
  };

  // Two classes below zero and four above: their colours and widths.
  const CLASSES = [
    ["#6baed6", 2.5], ["#08519c", 4], ["#fdc24c", 2.5], ["#f3771a", 3.2], ["#c42a3d", 4], ["#56106e", 5],
  ];
  const plot = Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d(), y_range: new Bokeh.Range1d(), sizing_mode: "stretch_both",
    tools: "pan,wheel_zoom", toolbar_location: null, min_border: 0, outline_line_color: null,
    x_axis_type: null, y_axis_type: null, lod_threshold: null,
  });
  plot.toolbar.active_scroll = plot.toolbar.tools[1];
  // Bokeh takes a button that rests for 0.3 s for a long press, and then ignores the drag.
  Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 1e9;
  const X = { field: "x" }, Y = { field: "y" };
  const newSource = () => new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
  function lines(line_color, line_width, more = {}) {
    const source = newSource();
    plot.line(X, Y, { source, line_color, line_width, line_cap: "round", line_join: "round", ...more });
    return source;
  }
  function marks(marker, size, fill_color, line_color, line_width = 1.5) {
    const source = newSource();
    plot.scatter(X, Y, { source, marker, size, fill_color, line_color, line_width });
    return source;
  }
  const roads = lines("#c4c4c4", links.length > 5000 ? 1 : 1.8, { line_cap: "butt" });
  const coloured = CLASSES.map(([colour, width]) => lines(colour, width));
  const cutting = lines("#000000", 3), shut = lines("#000000", 2.5, { line_dash: [2, 5] });
  const pointedAt = lines("#00a0c6", 8, { line_alpha: 0.45 });
  const MARKS = {
    overflowing: ["○ queue that would not fit", "#c42a3d", marks("circle", 9, null, "#c42a3d")],
    narrowed: ["▲ capacity changed", "#b8860b", marks("triangle", 13, "#ffd23f", "#000000", 1)],
    closed: ["✕ closed", "#000000", marks("x", 13, null, "#000000", 3)],
    exits: ["■ exit", "#009e73", marks("square", 10, "#009e73", "#ffffff")],
    origins: ["★ origin", "#0072b2", marks("star", data.scenarios[0].origins.length > 12 ? 9 : 19, "#0072b2", "#ffffff", 1)],
  };

  if (data.ids.length <= 60 && data.ids.some(isNaN)) {
    const places = [...data.ids.keys()].filter((k) => !isNaN(nodes[2 * k]));
    const [x, y] = [0, 1].map((axis) => places.map((k) => nodes[2 * k + axis]));
    const source = new Bokeh.ColumnDataSource({ data: { x, y, text: places.map((k) => data.ids[k].slice(0, 30)) } });
    plot.text(X, Y, { field: "text" }, {
      source, y_offset: -9, text_align: "center", text_font_size: "12px", text_color: "#1c1c1c",
      background_fill_color: "#ffffff", background_fill_alpha: 0.7,
    });
  }

  const pixel = () => (plot.x_range.end - plot.x_range.start) / byId("plot").clientWidth;

  // Some links as one line, moved to their right so that the two directions of a road both show.
  function path(chosen, aside = 0) {
    const size = chosen.reduce((sum, link) => sum + stops[link] - start(link) + 1, 0);
    const x = new Float64Array(size).fill(NaN), y = x.slice();
    let n = 0;
    for (const link of chosen) {
      for (let p = start(link); p < stops[link]; p++, n++) {
        const a = Math.max(p - 1, start(link)), b = Math.min(p + 1, stops[link] - 1);
        const dx = points[2 * b] - points[2 * a], dy = points[2 * b + 1] - points[2 * a + 1];
        const share = aside / (Math.hypot(dx, dy) || 1);
        x[n] = points[2 * p] + share * dy;
        y[n] = points[2 * p + 1] - share * dx;
      }
      n++;
    }
    return { x, y };
  }
  const atNodes = (chosen) => ({ x: chosen.map((k) => nodes[2 * k]), y: chosen.map((k) => nodes[2 * k + 1]) });
  function atMiddles(chosen) {
    const middle = (axis) => chosen.map((link) => {
      const p = (start(link) + stops[link] - 2) >> 1;
      return (points[2 * p + axis] + points[2 * p + 2 + axis]) / 2;
    });
    return { x: middle(0), y: middle(1) };
  }

  let shown = { classes: [], cutting: [], closed: [] };
  function redraw() {
    const aside = 2.2 * pixel();
    coloured.forEach((source, k) => { source.data = path(shown.classes[k], aside); });
    cutting.data = path(shown.cutting, aside);
    shut.data = path(shown.closed, aside);
  }

  function capacityNow(scenario, link, timed) {
    const upsets = scenario.upsets.filter(([e, from, to]) =>
      e === link && (!timed || (from <= minute() && minute() < to)));
    return upsets.length ? Math.min(...upsets.map((upset) => upset[3])) : scenario.capacity[link];
  }

  function update() {
    const scenario = current(), view = VIEWS[byId("view").value], values = view.values(scenario);
    const most = (view.timed ? longestQueue : largest(values)) || 1;
    // Evenly on a log scale, since an origin's own queue can dwarf all others.
    const least = Math.min(most / 100, view.timed ? 1 : most / 1000);
    const edges = [0, 0.4, 0.7, 1].map((k) => +(least * (most / 2 / least) ** k).toPrecision(1));
    const classes = CLASSES.map(() => []);
    for (const link of links) {
      const rank = edges.findLastIndex((edge) => Math.abs(values[link]) >= edge);
      if (rank >= 0) classes[values[link] > 0 ? rank + 2 : +(rank >= 2)].push(link);
    }
    const upset = new Set(scenario.upsets.map(([link]) => link));
    const usual = (baseline() ?? scenario).capacity;
    const now = (link) => (upset.has(link) ? capacityNow(scenario, link, view.timed) : scenario.capacity[link]);
    const closed = links.filter((link) => now(link) === 0);
    const changed = links.filter((link) => now(link) > 0 && now(link) !== usual[link]);
    const cuts = view === VIEWS.harm ? links.filter((link) => scenario.cut_off[link] > 0) : [];
    shown = { classes, cutting: cuts, closed };
    redraw();
    const places = {
      overflowing: atMiddles(scenario.overflowing.filter((link) => isPlaced(link) && (!view.timed || values[link] > 0))),
      narrowed: atMiddles(changed.length > 200 ? [] : changed), closed: atMiddles(closed),
      exits: atNodes(data.exits), origins: atNodes(scenario.origins),
    };
    const labels = [`below −${number(edges[0])}`, `below −${number(edges[2])}`, ...edges.map((edge) => `from ${number(edge)}`)];
    const entries = CLASSES.map(([colour], k) => [`━ ${labels[k]}`, colour, k > 1 || classes[k].length]);
    entries.push(["━ cuts people off", "#000000", cuts.length]);
    for (const [name, [label, colour, source]] of Object.entries(MARKS)) {
      source.data = places[name];
      entries.push([label, colour, places[name].x.length]);
    }
    byId("legend").replaceChildren(...entries.filter((entry) => entry[2]).map(([label, colour]) => {
      const item = document.createElement("span"), sign = item.appendChild(document.createElement("b"));
      sign.style.color = colour;
      sign.textContent = label[0];
      item.append(label.slice(1));
      return item;
    }));
    byId("time").disabled = !view.timed;
    byId("minute").textContent = view.timed ? `minute ${minute()}` : "whole run";
  }

  function offerViews() {
    const before = byId("view").value, offered = Object.entries(VIEWS).filter(([, view]) => view.applies(current()));
    byId("view").replaceChildren(...offered.map(([name, view]) => new Option(view.title, name, false, name === before)));
    update();
  }

  function show(middleX, middleY, perPixel) {
    const [dx, dy] = [byId("plot").clientWidth, byId("plot").clientHeight].map((size) => (size * perPixel) / 2);
    plot.x_range.setv({ start: middleX - dx, end: middleX + dx });
    plot.y_range.setv({ start: middleY - dy, end: middleY + dy });
  }
  const zoom = (perPixel) =>
    show((plot.x_range.start + plot.x_range.end) / 2, (plot.y_range.start + plot.y_range.end) / 2, perPixel);
  function fit(chosen, least = 0) {
    const { x, y } = path(chosen), box = byId("plot");
    const [[left, right], [low, high]] = [x, y].map((all) => all.reduce(
      ([a, b], value) => [value < a ? value : a, value > b ? value : b], [Infinity, -Infinity]));
    const perPixel = 1.15 * Math.max((right - left) / box.clientWidth, (high - low) / box.clientHeight);
    show((left + right) / 2, (low + high) / 2, Math.max(perPixel, least) || 1);
    return perPixel;
  }
  function fitQueues() {
    const whole = fit(links), { queued, peak, origins, harm } = current(), least = largest(peak) / 20;
    const chosen = [...queued].filter((link, k) => peak[k] >= least && isPlaced(link));
    const leaving = origins.length > 12 ? [] : links.filter((link) => origins.includes(tail[link]));
    const worst = harm ? largest(harm) : 0, harmful = worst ? links.filter((link) => harm[link] > worst / 20) : [];
    if (chosen.length && fit([...chosen, ...leaving, ...harmful], whole / 4) > 0.7 * whole) fit(links);
  }

  // The link nearest to a point, if any is within some pixels. Of two directions, the nearer side.
  function nearest(x, y) {
    let best = null, least = (9 * pixel()) ** 2;
    const aside = 2.2 * pixel();
    for (const link of links) {
      for (let p = 2 * start(link); p < 2 * stops[link] - 2; p += 2) {
        const dx = points[p + 2] - points[p], dy = points[p + 3] - points[p + 1];
        const length = Math.sqrt(dx * dx + dy * dy) || 1e-30;
        const u = x - points[p] - (aside * dy) / length, v = y - points[p + 1] + (aside * dx) / length;
        const along = Math.min(Math.max((u * dx + v * dy) / (length * length), 0), 1);
        const distance = (u - along * dx) ** 2 + (v - along * dy) ** 2;
        if (distance < least) [best, least] = [link, distance];
      }
    }
    return best;
  }

  function describe(link) {
    const scenario = current(), k = scenario.queued.indexOf(link), usual = scenario.capacity[link];
    const state = (rate) => (rate ? `${number(rate)} veh/h` : "closed");
    const moved = baseline() ? ` (${signed(scenario.vehicles[link] - baseline().vehicles[link])})` : "";
    return [
      [data.names?.[link], `${data.ids[tail[link]]} → ${data.ids[head[link]]}`].filter(Boolean).join(": "),
      `capacity: ${state(usual)}`,
      ...scenario.upsets.filter(([e]) => e === link).map(([, from, to, rate]) =>
        `${state(rate)} from minute ${number(from)}${to < 1e12 ? ` to ${number(to)}` : ""}`),
      `vehicles: ${number(scenario.vehicles[link])}${moved}`,
      k >= 0 && `queue: ${number(queues(scenario)[link])} at minute ${minute()}, at most ${number(scenario.peak[k])}`,
      k >= 0 && `longest wait: ${number(scenario.peak_delay[link])} min`,
      scenario.overflowing.includes(link) && "its queue would not fit on the road",
      scenario.cut_off?.[link] > 0 && `losing it cuts off ${number(scenario.cut_off[link])} vehicles`,
      isFinite(scenario.harm?.[link]) && `losing it: ${signed(scenario.harm[link])} veh min`,
    ].filter(Boolean).join("\n");
  }

  let pointed = null;
  function point(event) {
    const box = byId("plot").getBoundingClientRect(), tip = byId("tip");
    const [left, top] = [event.clientX - box.left, event.clientY - box.top];
    const link = event.type === "pointerleave" || event.buttons ? null
      : nearest(plot.x_range.start + left * pixel(), plot.y_range.end - top * pixel());
    if (link !== pointed) pointedAt.data = path(link === null ? [] : [link], 2.2 * pixel());
    tip.hidden = (pointed = link) === null;
    if (tip.hidden) return;
    tip.textContent = describe(link);
    tip.style.left = `${Math.max(Math.min(left + 14, box.width - tip.offsetWidth), 0)}px`;
    tip.style.top = `${top + tip.offsetHeight + 16 > box.height ? top - tip.offsetHeight - 10 : top + 16}px`;
  }

  byId("scenario").replaceChildren(...data.scenarios.map(({ name }, k) => new Option(name, k)));
  byId("scenario").hidden = data.scenarios.length < 2;
  byId("scenario").value = data.scenarios[0].harm ? 0 : Math.max(data.scenarios.findIndex((s) => s.baseline !== null), 0);
  byId("time").max = data.clock.length - 1;
  const totals = data.clock.map((_, frame) => queues(current(), frame).reduce((sum, x) => sum + x, 0));
  byId("time").value = totals.indexOf(Math.max(...totals));
  roads.data = path(links);
  fitQueues();
  offerViews();

  let width = byId("plot").clientWidth, scale = pixel();
  plot.x_range.change.connect(() => {
    if (Math.abs(pixel() / scale - 1) < 0.2) return;
    scale = pixel();
    redraw();
  });
  window.addEventListener("resize", () => {
    zoom((plot.x_range.end - plot.x_range.start) / width);
    width = byId("plot").clientWidth;
  });
  for (const type of ["pointermove", "pointerup", "pointerleave"]) {
    byId("plot").addEventListener(type, (event) => {
      if (type !== "pointerleave" || event.pointerType === "mouse") point(event);
    });
  }
  byId("scenario").addEventListener("change", offerViews);
  byId("view").addEventListener("change", update);
  byId("time").addEventListener("input", update);
  byId("in").addEventListener("click", () => zoom(pixel() / 1.6));
  byId("out").addEventListener("click", () => zoom(pixel() * 1.6));
  byId("queues").addEventListener("click", fitQueues);
  byId("whole").addEventListener("click", () => fit(links));
  Bokeh.logger.set_level("warn");
  Bokeh.Plotting.show(plot, byId("plot")).then(() => byId("plot").classList.add("ready"));
})();
