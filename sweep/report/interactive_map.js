// The report's interactive map. interactive_map.py gathers its data, and page.html has its elements.
//
// Links and nodes are known by their positions in the network's arrays.
// All links of one colour are drawn as one line with gaps, which stays smooth on tens of thousands.
// Users' text only ever goes into textContent, so it is never read as HTML.
"use strict";
(() => {
  const BLACK = "#000000";
  const WHITE = "#ffffff";

  // Each direction is drawn this many pixels to its right, so that both show.
  const SIDE_OFFSET = 2.2;
  // The pointer picks a link within this many pixels.
  const PICK_RADIUS = 9;
  const ZOOM_STEP = 1.6;

  // The pointer is on an exit's mark within this many pixels of its centre.
  const EXIT_RADIUS = 6;

  // Beyond these counts, the map would be cluttered.
  const MANY_LINKS = 5000;
  const MANY_ORIGINS = 12;
  const MAX_STARS = 100;
  const MAX_LABELLED_NODES = 60;
  const MAX_CAPACITY_MARKS = 200;
  const MAX_CROSSES = 30;
  const MAX_LABELLED_ZONES = 20;

  // Playing shows each frame for at least this many milliseconds.
  const FRAME_DURATION = 150;
  // Labels are placed anew once the map has rested for this many milliseconds.
  const LABEL_DELAY = 80;

  // ---- The data ----

  function element(name) {
    return document.getElementById(`map-${name}`);
  }

  // Turn base64 text back into an array of numbers.
  function decode(text, ArrayType) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
    return new ArrayType(bytes.buffer);
  }

  const data = JSON.parse(element("data").textContent);
  const pointX = decode(data.point_x, Float32Array);
  const pointY = decode(data.point_y, Float32Array);
  const nodeX = decode(data.node_x, Float32Array);
  const nodeY = decode(data.node_y, Float32Array);
  const tail = decode(data.tail, Int32Array);
  const head = decode(data.head, Int32Array);
  // The points of all links follow one another. A link's own end just before its stop.
  const stops = decode(data.stops, Int32Array);
  const streetOfLink = decode(data.street_of_link, Int32Array);

  function decodeIncidents(columns) {
    const start = decode(columns.start, Float64Array);
    const end = decode(columns.end, Float64Array);
    const capacity = decode(columns.capacity, Float32Array);
    return Array.from(decode(columns.link, Int32Array), (link, row) => (
      { link, start: start[row], end: end[row], capacity: capacity[row] }
    ));
  }

  for (const scenario of data.scenarios) {
    scenario.incidents = decodeIncidents(scenario.incidents);
    scenario.queued_links = decode(scenario.queued_links, Int32Array);
    scenario.queue_levels = decode(scenario.queue_levels, Uint16Array);
    // Only the baseline of a scan has harm and cut_off.
    for (const name of ["peak_queue", "vehicles", "peak_delay", "capacity", "harm", "cut_off"]) {
      if (name in scenario) {
        scenario[name] = decode(scenario[name], Float32Array);
      }
    }
  }

  function firstPoint(link) {
    if (link === 0) {
      return 0;
    }
    return stops[link - 1];
  }

  function lastPoint(link) {
    return stops[link] - 1;
  }

  function hasCoordinates(link) {
    return !isNaN(pointX[firstPoint(link)]) && !isNaN(pointY[lastPoint(link)]);
  }

  // The links that can be drawn.
  const links = [...stops.keys()].filter(hasCoordinates);

  function currentScenario() {
    return data.scenarios[element("scenario").value];
  }

  // The run that a scenario is compared with, or null.
  function baselineOf(scenario) {
    if (scenario.baseline === null) {
      return null;
    }
    return data.scenarios[scenario.baseline];
  }

  // A frame is one position of the time slider.
  function currentFrame() {
    return Number(element("time").value);
  }

  function currentMinute() {
    return data.clock[currentFrame()];
  }

  // Every link's queue in one frame, in vehicles. It is stored as a share of the link's peak.
  function queuesAt(scenario, frame) {
    const queues = new Float32Array(stops.length);
    const frameStart = frame * scenario.queued_links.length;
    scenario.queued_links.forEach((link, column) => {
      const share = scenario.queue_levels[frameStart + column] / data.peak_level;
      queues[link] = share * scenario.peak_queue[column];
    });
    return queues;
  }

  // Every link's capacity at the slider's time, or else the lowest that an incident sets.
  function capacitiesOf(scenario, followsSlider) {
    const minute = currentMinute();
    const duringIncident = new Map();
    for (const incident of scenario.incidents) {
      const hasEnded = incident.end <= minute;
      if (followsSlider && (minute < incident.start || hasEnded)) {
        continue;
      }
      const lowestSoFar = duringIncident.get(incident.link) ?? Infinity;
      duringIncident.set(incident.link, Math.min(lowestSoFar, incident.capacity));
    }
    const capacities = scenario.capacity.slice();
    for (const [link, capacity] of duringIncident) {
      capacities[link] = capacity;
    }
    return capacities;
  }

  // ---- Numbers ----

  function formatNumber(value) {
    if (Math.abs(value) >= 100) {
      return value.toLocaleString("en", { maximumFractionDigits: 0 });
    }
    return value.toLocaleString("en", { maximumSignificantDigits: 2 });
  }

  // Vehicles are whole, but a part of one must not read as none.
  function formatVehicles(count) {
    if (count > 1e-6 && count < 0.5) {
      return "<1";
    }
    return Math.round(count).toLocaleString("en");
  }

  function formatChange(value) {
    if (value > 0) {
      return `+${formatNumber(value)}`;
    }
    return formatNumber(value);
  }

  // The least and the greatest of some values. Unlike Math.max, this passes over NaN.
  function extent(values) {
    let low = Infinity;
    let high = -Infinity;
    for (const value of values) {
      if (value < low) {
        low = value;
      }
      if (value > high) {
        high = value;
      }
    }
    return { low, high };
  }

  function largestMagnitude(values) {
    const { low, high } = extent(values);
    return Math.max(0, -low, high);
  }

  function subtract(values, others) {
    return values.map((value, link) => value - others[link]);
  }

  // ---- What the colours can show ----

  const VIEWS = {
    harm: {
      title: "Harm of losing the road (vehicle minutes)",
      followsSlider: false,
      appliesTo: (scenario) => "harm" in scenario,
      values: (scenario) => scenario.harm,
    },
    queue: {
      title: "Vehicles in the queue",
      followsSlider: true,
      appliesTo: () => true,
      values: (scenario) => queuesAt(scenario, currentFrame()),
    },
    vehicles: {
      title: "Vehicles in all",
      followsSlider: false,
      appliesTo: () => true,
      values: (scenario) => scenario.vehicles,
    },
    moved: {
      title: "Vehicles, against the baseline",
      followsSlider: false,
      appliesTo: (scenario) => scenario.baseline !== null,
      values: (scenario) => subtract(scenario.vehicles, baselineOf(scenario).vehicles),
    },
    longer: {
      title: "Vehicles in the queue, against the baseline",
      followsSlider: true,
      appliesTo: (scenario) => scenario.baseline !== null,
      values: (scenario) => {
        const frame = currentFrame();
        return subtract(queuesAt(scenario, frame), queuesAt(baselineOf(scenario), frame));
      },
    },
  };

  // A link belongs to the last class of its sign whose threshold its value reaches.
  // `threshold` is a position in the list that thresholdsOf returns.
  const COLOUR_CLASSES = [
    { sign: -1, threshold: 0, colour: "#6baed6", width: 2.5 },
    { sign: -1, threshold: 2, colour: "#08519c", width: 4 },
    { sign: 1, threshold: 0, colour: "#fdc24c", width: 2.5 },
    { sign: 1, threshold: 1, colour: "#f3771a", width: 3.2 },
    { sign: 1, threshold: 2, colour: "#c42a3d", width: 4 },
    { sign: 1, threshold: 3, colour: "#56106e", width: 5 },
  ];

  // Queues have one scale in all frames and scenarios, so that they can be compared.
  const longestQueue = Math.max(...data.scenarios.map((each) => largestMagnitude(each.peak_queue)));

  // Four round numbers, spread on a log scale, since an origin's own queue can dwarf all others.
  function thresholdsOf(view, values) {
    let lowest;
    let largest;
    if (view.followsSlider) {
      largest = longestQueue || 1;
      lowest = largest >= 20 ? 1 : largest / 100; // a queue of one vehicle always shows
    } else {
      largest = largestMagnitude(values) || 1;
      lowest = largest >= 20 ? Math.max(largest / 1000, 1) : largest / 1000;
    }
    const ratio = largest / 2 / lowest;
    return [0, 0.4, 0.7, 1].map((power) => Number((lowest * ratio ** power).toPrecision(1)));
  }

  // For each of COLOUR_CLASSES, the links in it.
  function classify(values, thresholds) {
    const linksByClass = COLOUR_CLASSES.map(() => []);
    for (const link of links) {
      if (!(Math.abs(values[link]) >= thresholds[0])) {
        continue;
      }
      const index = COLOUR_CLASSES.findLastIndex(
        (each) => each.sign * values[link] >= thresholds[each.threshold],
      );
      if (index >= 0) {
        linksByClass[index].push(link);
      }
    }
    return linksByClass;
  }

  // ---- The plot and its layers, from the bottom up ----

  const plot = Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d(),
    y_range: new Bokeh.Range1d(),
    x_axis_type: null,
    y_axis_type: null,
    sizing_mode: "stretch_both",
    tools: "pan,wheel_zoom",
    toolbar_location: null,
    min_border: 0,
    outline_line_color: null,
    lod_threshold: null, // draw every link even while the map moves
  });
  plot.toolbar.active_scroll = plot.toolbar.tools.find((tool) => tool.type === "WheelZoomTool");

  // Bokeh takes a button that rests for 0.3 s for a long press, and then ignores the drag.
  // It has no public setting for that. So pyproject.toml bounds its version, and
  // tests/sweep/report/test_map.py checks that this private one is still there and works.
  Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 1e9;

  const X = { field: "x" };
  const Y = { field: "y" };

  // A layer is a source of data. Setting its `data` to { x, y } draws it anew.
  function emptyLayer() {
    return new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
  }

  function addLineLayer(style) {
    const source = emptyLayer();
    plot.line(X, Y, { source, line_cap: "round", line_join: "round", ...style });
    return source;
  }

  function addMarkLayer(style) {
    const source = emptyLayer();
    plot.scatter(X, Y, { source, fill_color: null, line_width: 1.5, ...style });
    return source;
  }

  const areas = mapAreas(plot, data.scenarios, formatNumber);
  const hasZones = data.scenarios.some((scenario) => scenario.zones.length > 0);
  const roadLayer = addLineLayer({
    line_color: hasZones ? "#9aa3a5" : "#c4c4c4",
    line_width: links.length > MANY_LINKS ? 1 : 1.8,
    line_cap: "butt",
  });
  const roadGlyph = plot.renderers.at(-1).glyph;
  const classLayers = COLOUR_CLASSES.map(
    (each) => addLineLayer({ line_color: each.colour, line_width: each.width }),
  );
  const cuttingLayer = addLineLayer({ line_color: BLACK, line_width: 3 });
  const closedLayer = addLineLayer({ line_color: BLACK, line_width: 2.5, line_dash: [2, 5] });
  // A hazard closes too many roads for a cross on each.
  const closedAreaLayer = addLineLayer({ line_color: "#4a4a4a", line_width: 1.2, line_cap: "butt" });
  const highlightLayer = addLineLayer({ line_color: "#00a0c6", line_width: 8, line_alpha: 0.45 });

  // Hundreds of stars would hide the roads.
  const originsAreDots = data.scenarios[0].origins.length > MAX_STARS;

  const MARKS = {
    overflowing: {
      legend: { symbol: "○", colour: "#c42a3d", text: "queue that would not fit" },
      layer: addMarkLayer({ marker: "circle", size: 9, line_color: "#c42a3d" }),
    },
    capacityChanged: {
      legend: { symbol: "▲", colour: "#b8860b", text: "capacity changed" },
      layer: addMarkLayer({
        marker: "triangle",
        size: 13,
        fill_color: "#ffd23f",
        line_color: BLACK,
        line_width: 1,
      }),
    },
    closed: {
      legend: { symbol: "✕", colour: BLACK, text: "closed" },
      layer: addMarkLayer({ marker: "x", size: 13, line_color: BLACK, line_width: 3 }),
    },
    exits: {
      legend: { symbol: "■", colour: "#009e73", text: "exit" },
      layer: addMarkLayer({ marker: "square", size: 10, fill_color: "#009e73", line_color: WHITE }),
    },
    fullExits: {
      legend: { symbol: "□", colour: "#009e73", text: "exit that is full" },
      layer: addMarkLayer({ marker: "square", size: 11, fill_color: WHITE, line_color: "#009e73" }),
    },
    closedExits: {
      legend: { symbol: "■", colour: "#4a4a4a", text: "exit that is closed" },
      layer: addMarkLayer({ marker: "square", size: 10, fill_color: "#4a4a4a", line_color: WHITE }),
    },
    originDots: {
      legend: { symbol: "•", colour: "#0072b2", text: "origin" },
      layer: addMarkLayer({ marker: "circle", size: 3, fill_color: "#0072b2", line_color: null }),
    },
    origins: {
      legend: { symbol: "★", colour: "#0072b2", text: "origin" },
      layer: addMarkLayer({
        marker: "star",
        size: data.scenarios[0].origins.length > MANY_ORIGINS ? 9 : 19,
        fill_color: "#0072b2",
        line_color: WHITE,
        line_width: 1,
      }),
    },
  };

  const STRANDED_COLOUR = "#b5179e";
  const strandedLayer = new Bokeh.ColumnDataSource({ data: { x: [], y: [], size: [] } });
  plot.scatter(X, Y, {
    source: strandedLayer,
    marker: "diamond",
    size: { field: "size" },
    fill_color: STRANDED_COLOUR,
    line_color: null,
  });

  const placeLabels = mapLabels(plot);

  // ---- Geometry ----

  // How many units of the map one pixel covers.
  function pixelSize() {
    return (plot.x_range.end - plot.x_range.start) / element("plot").clientWidth;
  }

  function sideOffset() {
    return SIDE_OFFSET * pixelSize();
  }

  // Join some links into one line, moved `offset` to their right. A NaN makes a gap after each.
  function lineOf(someLinks, offset = 0) {
    let length = 0;
    for (const link of someLinks) {
      length += stops[link] - firstPoint(link) + 1;
    }
    const x = new Float64Array(length).fill(NaN);
    const y = new Float64Array(length).fill(NaN);
    let next = 0;
    for (const link of someLinks) {
      const first = firstPoint(link);
      const last = lastPoint(link);
      for (let point = first; point <= last; point++) {
        // The road's direction here is that from the point before to the point after.
        const before = Math.max(point - 1, first);
        const after = Math.min(point + 1, last);
        const dx = pointX[after] - pointX[before];
        const dy = pointY[after] - pointY[before];
        const scale = offset / (Math.hypot(dx, dy) || 1);
        x[next] = pointX[point] + scale * dy;
        y[next] = pointY[point] - scale * dx;
        next++;
      }
      next++;
    }
    return { x, y };
  }

  function nodePositions(nodes) {
    return {
      x: nodes.map((node) => nodeX[node]),
      y: nodes.map((node) => nodeY[node]),
    };
  }

  // The middle of each link's middle segment.
  function linkMiddles(someLinks) {
    const starts = someLinks.map((link) => Math.floor((firstPoint(link) + lastPoint(link) - 1) / 2));
    return {
      x: starts.map((point) => (pointX[point] + pointX[point + 1]) / 2),
      y: starts.map((point) => (pointY[point] + pointY[point + 1]) / 2),
    };
  }

  // The squared distance from (x, y) to the segment that starts at a point, as it is drawn.
  function squaredDistance(x, y, point, offset) {
    const dx = pointX[point + 1] - pointX[point];
    const dy = pointY[point + 1] - pointY[point];
    const length = Math.sqrt(dx * dx + dy * dy) || 1e-30; // two points may coincide
    const fromStartX = x - pointX[point] - (offset * dy) / length;
    const fromStartY = y - pointY[point] + (offset * dx) / length;
    const projection = (fromStartX * dx + fromStartY * dy) / (length * length);
    const along = Math.min(Math.max(projection, 0), 1);
    return (fromStartX - along * dx) ** 2 + (fromStartY - along * dy) ** 2;
  }

  // The link nearest to (x, y), or null if none is near. Of two directions, the nearer side wins.
  function nearestLink(x, y) {
    const offset = sideOffset();
    let nearest = null;
    let leastDistance = (PICK_RADIUS * pixelSize()) ** 2;
    for (const link of links) {
      for (let point = firstPoint(link); point < lastPoint(link); point++) {
        const distance = squaredDistance(x, y, point, offset);
        if (distance < leastDistance) {
          nearest = link;
          leastDistance = distance;
        }
      }
    }
    return nearest;
  }

  // ---- Labels ----

  // The nodes of a small network, unless they are mere numbers.
  function nodeLabels() {
    const hasNames = data.node_ids.some((id) => isNaN(id));
    if (!hasNames || data.node_ids.length > MAX_LABELLED_NODES) {
      return [];
    }
    return data.node_ids.map(
      (text, node) => ({ x: nodeX[node], y: nodeY[node], text, angle: 0, lift: 16 }),
    );
  }

  // The busiest streets come first, and of each street its longest links.
  function streetLabels() {
    const { vehicles, capacity } = data.scenarios[0];
    const importance = new Float64Array(data.streets.length);
    const labels = [];
    for (const link of links) {
      const street = streetOfLink[link];
      if (data.streets[street] === "") {
        continue;
      }
      importance[street] = Math.max(importance[street], vehicles[link] + capacity[link] / 1000);
      const dx = pointX[lastPoint(link)] - pointX[firstPoint(link)];
      const dy = pointY[lastPoint(link)] - pointY[firstPoint(link)];
      const { x: [x], y: [y] } = linkMiddles([link]);
      const angle = Math.atan(dy / dx) || 0; // never upside down
      const length = Math.hypot(dx, dy);
      labels.push({ x, y, text: data.streets[street], angle, lift: 13, street, length });
    }
    return labels.sort((a, b) => importance[b.street] - importance[a.street] || b.length - a.length);
  }

  function zoneLabels(scenario) {
    if (scenario.zones.length > MAX_LABELLED_ZONES || scenario.zones.length === 1) {
      return [];
    }
    return scenario.zones.map(
      ({ centre: [x, y], name }) => ({ x, y, text: name, angle: 0, lift: 0, isBold: true }),
    );
  }

  const networkLabels = nodeLabels().concat(streetLabels());

  function drawLabelsAndScale() {
    const { clientWidth, clientHeight } = element("plot");
    if (clientWidth === 0) {
      return; // as while the page is printed
    }
    placeLabels(zoneLabels(currentScenario()).concat(networkLabels), clientWidth, clientHeight);
    if (data.metres_per_unit !== null) {
      drawScaleBar(element("scale"), clientWidth * pixelSize() * data.metres_per_unit);
    }
  }

  // ---- Drawing a scenario ----

  // The links in each layer. They are kept, since a zoom draws them again with a new offset.
  const shownLinks = { byClass: [], cutting: [], closed: [], closedArea: [] };

  // About the length of a block, were the roads a square grid with two directions each.
  const xExtent = extent(nodeX);
  const blockLength = (xExtent.high - xExtent.low) / Math.sqrt(links.length / 4);

  function drawLinks() {
    if (links.length > MANY_LINKS) {
      // Streets that lie only a few pixels apart fade, or they would hide the zones.
      roadGlyph.line_alpha = Math.min(Math.max(blockLength / pixelSize() / 15, 0.2), 1);
    }
    const offset = sideOffset();
    classLayers.forEach((layer, index) => {
      layer.data = lineOf(shownLinks.byClass[index], offset);
    });
    cuttingLayer.data = lineOf(shownLinks.cutting, offset);
    closedLayer.data = lineOf(shownLinks.closed, offset);
    closedAreaLayer.data = lineOf(shownLinks.closedArea);
  }

  function drawMarks(scenario, view, values, capacities) {
    let overflowing = scenario.overflowing_links.filter(hasCoordinates);
    if (view.followsSlider) {
      overflowing = overflowing.filter((link) => values[link] > 0);
    }
    const usual = (baselineOf(scenario) ?? scenario).capacity;
    let changed = links.filter((link) => capacities[link] > 0 && capacities[link] !== usual[link]);
    if (changed.length > MAX_CAPACITY_MARKS) {
      changed = [];
    }
    MARKS.overflowing.layer.data = linkMiddles(overflowing);
    MARKS.capacityChanged.layer.data = linkMiddles(changed);
    MARKS.closed.layer.data = linkMiddles(shownLinks.closed);
    const minute = view.followsSlider ? currentMinute() : Infinity;
    const full = scenario.exits.filter((exit) => exit.full_from !== null && exit.full_from <= minute);
    const closedExits = scenario.exits.filter((exit) => capacities[exit.link] === 0);
    MARKS.closedExits.layer.data = nodePositions(closedExits.map((exit) => exit.node));
    const openExits = scenario.exits.filter((exit) => capacities[exit.link] > 0);
    MARKS.exits.layer.data = nodePositions(openExits.map((exit) => exit.node));
    MARKS.fullExits.layer.data = nodePositions(full.map((exit) => exit.node));
    // Zones show where the vehicles start, better than a dot at each junction would.
    const origins = originsAreDots && scenario.zones.length > 0 ? [] : scenario.origins;
    MARKS[originsAreDots ? "originDots" : "origins"].layer.data = nodePositions(origins);
  }

  // A mark's area grows with the vehicles that are stranded at its node.
  function drawStranded(scenario) {
    const counts = scenario.stranded.map((each) => each.count);
    const most = largestMagnitude(counts);
    // Hundreds of large marks would hide the hazard and the queues.
    const [leastSize, largestSize] = counts.length > 5 * MAX_STARS ? [2, 4] : [5, 18];
    strandedLayer.data = {
      ...nodePositions(scenario.stranded.map((each) => each.node)),
      size: counts.map((count) => Math.max(largestSize * Math.sqrt(count / most), leastSize)),
    };
  }

  // An entry has a coloured symbol, or else the `fill` of an area.
  function legendItem({ symbol, colour, fill, text }) {
    const sample = document.createElement("b");
    if (fill) {
      sample.className = "swatch";
      sample.style.background = fill;
    } else {
      sample.style.color = colour;
      sample.textContent = symbol;
    }
    const item = document.createElement("span");
    item.append(sample, ` ${text}`);
    return item;
  }

  function legendRow(title, entries) {
    const row = document.createElement("div");
    if (entries.length > 0) {
      row.append(title, ...entries.map(legendItem));
    }
    return row;
  }

  // The legend always has the classes above zero, and the rest only if they are on the map.
  function drawLegend(scenario, view, thresholds) {
    const entries = [];
    COLOUR_CLASSES.forEach(({ sign, threshold, colour }, index) => {
      const bound = formatNumber(thresholds[threshold]);
      if (sign > 0) {
        entries.push({ symbol: "━", colour, text: `from ${bound}` });
      } else if (shownLinks.byClass[index].length > 0) {
        entries.push({ symbol: "━", colour, text: `below −${bound}` });
      }
    });
    if (shownLinks.cutting.length > 0) {
      entries.push({ symbol: "━", colour: BLACK, text: "cuts people off" });
    }
    const marks = Object.values(MARKS)
      .filter((mark) => mark.layer.data.x.length > 0)
      .map((mark) => mark.legend);
    if (shownLinks.closedArea.length > 0) {
      marks.push({ symbol: "─", colour: "#4a4a4a", text: "closed" });
    }
    if (scenario.stranded.length > 0) {
      marks.push({ symbol: "◆", colour: STRANDED_COLOUR, text: "where the stranded start" });
    }
    element("legend").replaceChildren(
      legendRow(`${view.title}:`, entries),
      legendRow("90 % of a zone are out by minute:", areas.zoneLegend()),
      legendRow("", [...marks, ...areas.hazardLegend()]),
    );
  }

  // Draw the scenario, the view and the time that the controls are set to.
  function drawScenario() {
    const scenario = currentScenario();
    const view = VIEWS[element("view").value];
    const values = view.values(scenario);
    const thresholds = thresholdsOf(view, values);
    const capacities = capacitiesOf(scenario, view.followsSlider);

    shownLinks.byClass = classify(values, thresholds);
    const closed = links.filter((link) => capacities[link] === 0);
    const isArea = closed.length > MAX_CROSSES || scenario.hazards.length > 0;
    shownLinks.closed = isArea ? [] : closed;
    shownLinks.closedArea = isArea ? closed : [];
    shownLinks.cutting = [];
    if (view === VIEWS.harm) {
      shownLinks.cutting = links.filter((link) => scenario.cut_off[link] > 0);
    }
    drawLinks();
    drawMarks(scenario, view, values, capacities);
    areas.draw(scenario, view.followsSlider ? currentMinute() : null);
    drawLegend(scenario, view, thresholds);

    element("time").disabled = !view.followsSlider;
    element("minute").textContent = view.followsSlider ? `minute ${currentMinute()}` : "whole run";
  }

  // Offer the views that apply to the scenario, and keep the chosen one if it is among them.
  function offerViews() {
    const chosenView = element("view").value;
    const options = [];
    for (const [name, view] of Object.entries(VIEWS)) {
      if (view.appliesTo(currentScenario())) {
        const option = new Option(view.title, name);
        option.selected = name === chosenView;
        options.push(option);
      }
    }
    element("view").replaceChildren(...options);
    drawStranded(currentScenario());
    drawLabelsAndScale();
    drawScenario();
  }

  // ---- Playing ----

  let nextFrameTimer = null;

  function pause() {
    clearTimeout(nextFrameTimer);
    nextFrameTimer = null;
    element("play").textContent = "Play";
  }

  // The next frame is asked for only when this one is drawn, so a large map just plays slower.
  function playFrom(frame) {
    element("time").value = frame;
    drawScenario();
    if (frame >= data.clock.length - 1) {
      pause();
      return;
    }
    element("play").textContent = "Pause";
    nextFrameTimer = setTimeout(() => playFrom(frame + 1), FRAME_DURATION);
  }

  let hasPlayed = false;

  // The map opens at its busiest, so the first play starts from the beginning.
  function playOrPause() {
    if (nextFrameTimer !== null) {
      pause();
      return;
    }
    if (!VIEWS[element("view").value].followsSlider) {
      element("view").value = "queue";
    }
    const goesOn = hasPlayed && currentFrame() < data.clock.length - 1;
    hasPlayed = true;
    playFrom(goesOn ? currentFrame() : 0);
  }

  // ---- Printing ----

  // Bokeh cannot redraw for the paper's size in time, so the page prints a copy of the map.
  function copyForPrinting(plotView) {
    const picture = plotView.export("png").canvas;
    const copy = element("printed");
    // The copy leaves out the empty sides of a wide map, and so prints larger.
    const drawn = extent(nodeX);
    const centre = (plot.x_range.start + plot.x_range.end) / 2;
    const drawnWidth = 2.2 * Math.max(drawn.high - centre, centre - drawn.low);
    const drawnShare = drawnWidth / (plot.x_range.end - plot.x_range.start);
    const share = Math.min(Math.max(drawnShare, (1.15 * picture.height) / picture.width), 1);
    element("scale").style.setProperty("--printed-share", share);
    copy.width = share * picture.width;
    copy.height = picture.height;
    copy.getContext("2d").drawImage(picture, (copy.width - picture.width) / 2, 0);
    const view = VIEWS[element("view").value];
    const title = [view.title, element("minute").textContent, currentScenario().name];
    element("printed-title").textContent = `${title.filter(Boolean).join(", ")}.`;
  }

  // ---- Zooming ----

  // Both axes get the same scale, so that the map is never stretched.
  function setViewport(centreX, centreY, unitsPerPixel) {
    const halfWidth = (element("plot").clientWidth * unitsPerPixel) / 2;
    const halfHeight = (element("plot").clientHeight * unitsPerPixel) / 2;
    plot.x_range.setv({ start: centreX - halfWidth, end: centreX + halfWidth });
    plot.y_range.setv({ start: centreY - halfHeight, end: centreY + halfHeight });
  }

  function zoomTo(unitsPerPixel) {
    const centreX = (plot.x_range.start + plot.x_range.end) / 2;
    const centreY = (plot.y_range.start + plot.y_range.end) / 2;
    setViewport(centreX, centreY, unitsPerPixel);
  }

  // The centre and the scale at which some links fill the map, with a margin.
  function viewportFor(someLinks) {
    const line = lineOf(someLinks);
    const x = extent(line.x);
    const y = extent(line.y);
    const forWidth = (x.high - x.low) / element("plot").clientWidth;
    const forHeight = (y.high - y.low) / element("plot").clientHeight;
    return {
      centreX: (x.low + x.high) / 2,
      centreY: (y.low + y.high) / 2,
      unitsPerPixel: 1.15 * Math.max(forWidth, forHeight),
    };
  }

  function showWholeNetwork() {
    const whole = viewportFor(links);
    setViewport(whole.centreX, whole.centreY, whole.unitsPerPixel || 1);
  }

  // The links with long queues, with those that leave the origins and those that matter most.
  // Without queues there are none.
  function linksOfInterest(scenario) {
    const longQueue = largestMagnitude(scenario.peak_queue) / 20;
    let chosen = [...scenario.queued_links].filter(
      (link, column) => scenario.peak_queue[column] >= longQueue && hasCoordinates(link),
    );
    if (chosen.length === 0) {
      return [];
    }
    if (scenario.origins.length <= MANY_ORIGINS || scenario.zones.length > 0) {
      const origins = new Set(scenario.origins);
      chosen = chosen.concat(links.filter((link) => origins.has(tail[link])));
    }
    if ("harm" in scenario) {
      const greatHarm = largestMagnitude(scenario.harm) / 20;
      chosen = chosen.concat(links.filter((link) => scenario.harm[link] > greatHarm));
    }
    return chosen;
  }

  function showQueues() {
    showWholeNetwork();
    const chosen = linksOfInterest(currentScenario());
    if (chosen.length === 0) {
      return;
    }
    const whole = viewportFor(links);
    const part = viewportFor(chosen);
    // Zoom only where that gains much, and at most fourfold, so that the surroundings still show.
    if (part.unitsPerPixel <= 0.7 * whole.unitsPerPixel) {
      const unitsPerPixel = Math.max(part.unitsPerPixel, whole.unitsPerPixel / 4);
      setViewport(part.centreX, part.centreY, unitsPerPixel || 1);
    }
  }

  // ---- The tooltip ----

  function describeCapacity(capacity) {
    if (capacity === 0) {
      return "closed";
    }
    return `${formatNumber(capacity)} veh/h`;
  }

  function describeIncident(incident) {
    let text = `${describeCapacity(incident.capacity)} from minute ${formatNumber(incident.start)}`;
    if (isFinite(incident.end)) {
      text += ` to ${formatNumber(incident.end)}`;
    }
    return text;
  }

  // Lines of text, or none for a link that never has a queue.
  function describeQueue(link) {
    const scenario = currentScenario();
    const column = scenario.queued_links.indexOf(link);
    if (column < 0) {
      return [];
    }
    const queue = formatVehicles(queuesAt(scenario, currentFrame())[link]);
    const peak = formatVehicles(scenario.peak_queue[column]);
    return [
      `queue: ${queue} at minute ${currentMinute()}, at most ${peak}`,
      `longest wait: ${formatNumber(scenario.peak_delay[link])} min`,
    ];
  }

  function describeLink(link) {
    const scenario = currentScenario();
    const lines = [`${data.node_ids[tail[link]]} → ${data.node_ids[head[link]]}`];
    if (data.road_names !== null) {
      lines.unshift(data.road_names[link]);
    }
    lines.push(`capacity: ${describeCapacity(scenario.capacity[link])}`);
    for (const incident of scenario.incidents) {
      if (incident.link === link) {
        lines.push(describeIncident(incident));
      }
    }

    let vehicles = `vehicles: ${formatVehicles(scenario.vehicles[link])}`;
    const baseline = baselineOf(scenario);
    if (baseline !== null) {
      const change = Math.round(scenario.vehicles[link]) - Math.round(baseline.vehicles[link]);
      vehicles += ` (${formatChange(change)})`;
    }
    lines.push(vehicles);

    lines.push(...describeQueue(link));
    if (scenario.overflowing_links.includes(link)) {
      lines.push("its queue would not fit on the road");
    }
    if (scenario.cut_off?.[link] > 0) {
      lines.push(`losing it cuts off ${formatVehicles(scenario.cut_off[link])} vehicles`);
    }
    if (isFinite(scenario.harm?.[link])) {
      lines.push(`losing it: ${formatChange(scenario.harm[link])} veh min`);
    }
    return lines.join("\n");
  }

  // The exit whose mark is at (x, y), if there is one.
  function exitAt(x, y) {
    const reach = EXIT_RADIUS * pixelSize();
    return currentScenario().exits.find(
      (exit) => Math.hypot(nodeX[exit.node] - x, nodeY[exit.node] - y) <= reach,
    );
  }

  function describeExit(exit) {
    const scenario = currentScenario();
    const lines = [
      `exit ${exit.name}`,
      `vehicles: ${formatVehicles(scenario.vehicles[exit.link])}`,
    ];
    if (data.road_names !== null) {
      lines.splice(1, 0, `node ${data.node_ids[exit.node]}`);
    }
    if (exit.spaces !== null) {
      lines.push(`spaces: ${formatNumber(exit.spaces)}`);
    }
    if (exit.full_from !== null) {
      lines.push(`full from minute ${formatNumber(exit.full_from)}`);
    }
    return [...lines, ...describeQueue(exit.link)].join("\n");
  }

  // Lines of text on the stranded whose mark is at (x, y), if there are any.
  function describeStranded(x, y) {
    const stranded = currentScenario().stranded.find(
      ({ node }) => Math.hypot(nodeX[node] - x, nodeY[node] - y) <= EXIT_RADIUS * pixelSize(),
    );
    if (!stranded) {
      return [];
    }
    return [stranded.name, `stranded here: ${formatVehicles(stranded.count)}`];
  }

  // The text for the place (x, y), which is empty if nothing is there, and the link that it is on.
  function describePlace(x, y) {
    const exit = exitAt(x, y);
    if (exit) {
      return { text: describeExit(exit), link: null };
    }
    const lines = describeStranded(x, y);
    const link = lines.length > 0 ? null : nearestLink(x, y);
    if (link !== null) {
      lines.push(describeLink(link));
    }
    // In a town the pointer is nearly always on a road, so the zone is told as well.
    const area = areas.describe(x, y, 2 * EXIT_RADIUS * pixelSize());
    const paragraphs = [lines.join("\n"), area.join("\n")];
    return { text: paragraphs.filter(Boolean).join("\n\n"), link };
  }

  let highlightedLink = null;

  // Highlight a link, or none if `link` is null.
  function highlight(link) {
    if (link === highlightedLink) {
      return;
    }
    highlightedLink = link;
    highlightLayer.data = lineOf(link === null ? [] : [link], sideOffset());
  }

  function hideTooltip() {
    highlight(null);
    element("tip").hidden = true;
  }

  function showTooltip(event) {
    const isDragging = event.buttons !== 0;
    if (isDragging) {
      hideTooltip();
      return;
    }
    const box = element("plot").getBoundingClientRect();
    const left = event.clientX - box.left;
    const top = event.clientY - box.top;
    const x = plot.x_range.start + left * pixelSize();
    const y = plot.y_range.end - top * pixelSize();
    const { text, link } = describePlace(x, y);
    if (text === "") {
      hideTooltip();
      return;
    }
    highlight(link);

    const tip = element("tip");
    tip.hidden = false;
    tip.textContent = text;
    // The tooltip goes below and to the right of the pointer, as far as the map has room.
    tip.style.left = `${Math.max(Math.min(left + 14, box.width - tip.offsetWidth), 0)}px`;
    if (top + 16 + tip.offsetHeight <= box.height) {
      tip.style.top = `${top + 16}px`;
    } else {
      tip.style.top = `${top - tip.offsetHeight - 10}px`;
    }
  }

  // ---- Starting up ----

  // A scan opens on its baseline, which has each link's harm.
  // Any other sweep opens on the first scenario that has a baseline.
  function openingScenario() {
    const firstCompared = data.scenarios.findIndex((scenario) => scenario.baseline !== null);
    if ("harm" in data.scenarios[0] || firstCompared < 0) {
      return 0;
    }
    return firstCompared;
  }

  // The frame in which the most vehicles queue.
  function busiestFrame(scenario) {
    const totals = data.clock.map(
      (_, frame) => queuesAt(scenario, frame).reduce((sum, queue) => sum + queue, 0),
    );
    return totals.indexOf(Math.max(...totals));
  }

  function fillControls() {
    const options = data.scenarios.map((scenario, index) => new Option(scenario.name, index));
    element("scenario").replaceChildren(...options);
    element("scenario").hidden = data.scenarios.length < 2;
    element("scenario").value = openingScenario();
    element("time").max = data.clock.length - 1;
    element("time").value = busiestFrame(currentScenario());
  }

  function listenToZoom() {
    // The sideways offset is in pixels, so links are drawn again once the scale is a fifth off.
    let pixelSizeWhenDrawn = pixelSize();
    plot.x_range.change.connect(() => {
      if (Math.abs(pixelSize() / pixelSizeWhenDrawn - 1) >= 0.2) {
        pixelSizeWhenDrawn = pixelSize();
        drawLinks();
      }
    });

    let labelTimer = null;
    for (const range of [plot.x_range, plot.y_range]) {
      range.change.connect(() => {
        clearTimeout(labelTimer);
        labelTimer = setTimeout(drawLabelsAndScale, LABEL_DELAY);
      });
    }

    // A resized window keeps the map's scale, and shows more or less of it.
    let widthBeforeResize = element("plot").clientWidth;
    window.addEventListener("resize", () => {
      if (element("plot").clientWidth === 0) {
        return; // as while the page is printed
      }
      zoomTo((plot.x_range.end - plot.x_range.start) / widthBeforeResize);
      widthBeforeResize = element("plot").clientWidth;
    });
  }

  function listenToControls() {
    element("plot").addEventListener("pointermove", showTooltip);
    element("plot").addEventListener("pointerup", showTooltip);
    element("plot").addEventListener("pointerleave", (event) => {
      // A finger leaves as soon as it has tapped, and its tooltip must stay.
      if (event.pointerType === "mouse") {
        hideTooltip();
      }
    });
    element("scenario").addEventListener("change", offerViews);
    element("play").addEventListener("click", playOrPause);
    element("view").addEventListener("change", pause);
    element("view").addEventListener("change", drawScenario);
    element("time").addEventListener("input", pause);
    element("time").addEventListener("input", drawScenario);
    element("in").addEventListener("click", () => zoomTo(pixelSize() / ZOOM_STEP));
    element("out").addEventListener("click", () => zoomTo(pixelSize() * ZOOM_STEP));
    element("queues").addEventListener("click", showQueues);
    element("whole").addEventListener("click", showWholeNetwork);
  }

  fillControls();
  roadLayer.data = lineOf(links);
  showQueues();
  offerViews();
  listenToZoom();
  listenToControls();
  Bokeh.logger.set_level("warn");
  Bokeh.Plotting.show(plot, element("plot")).then((plotView) => {
    window.addEventListener("beforeprint", () => copyForPrinting(plotView));
    element("plot").classList.add("ready");
  });
})();
