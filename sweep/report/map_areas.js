// The map's zones and hazards. map_areas.py gathers their data, and interactive_map.js calls this.
"use strict";

// Add the layers to a plot, below whatever is added later.
function mapAreas(plot, scenarios, formatNumber) {
  // Pale and cool, so that the warm colours of the queues show on them.
  const ZONE_COLOURS = ["#f0f9e8", "#ccebc5", "#a8ddb5", "#7bccc4", "#4eb3d3"];
  const CUT_OFF_COLOUR = "#c9b3dc";
  const STAYING_COLOUR = "#f4f4f4";
  const HAZARD_COLOUR = "#d7191c";

  function addPolygonLayer(style) {
    const source = new Bokeh.ColumnDataSource({ data: { xs: [], ys: [], colour: [], alpha: [] } });
    plot.multi_polygons({ field: "xs" }, { field: "ys" }, {
      source,
      fill_color: { field: "colour" },
      fill_alpha: { field: "alpha" },
      ...style,
    });
    return source;
  }

  const zoneLayer = addPolygonLayer({ line_color: "#5c7a80", line_width: 1 });
  const pointZoneLayer = new Bokeh.ColumnDataSource({ data: { x: [], y: [], colour: [] } });
  plot.scatter({ field: "x" }, { field: "y" }, {
    source: pointZoneLayer,
    size: 24,
    fill_color: { field: "colour" },
    line_color: "#5c7a80",
  });
  const hazardLayer = addPolygonLayer({ line_color: HAZARD_COLOUR, line_width: 1.2 });

  // Classes of a round number of minutes. All scenarios share them, so that they can be compared.
  function timeClasses() {
    const times = scenarios.flatMap((scenario) => scenario.zones.map((zone) => zone.most_by));
    const known = times.filter((time) => time !== null).sort((a, b) => a - b);
    for (const width of [1, 2, 5, 10, 15, 20, 30, 60, 120, 240, 480]) {
      const start = width * (Math.ceil(known[0] / width) - 1);
      if (known.at(-1) <= start + width * ZONE_COLOURS.length) {
        return { start, width };
      }
    }
    return { start: 0, width: Math.ceil(known.at(-1) / ZONE_COLOURS.length) };
  }
  const classes = timeClasses();

  // A zone's entry in the legend, which has its colour. `rank` orders the entries.
  function classOf(zone) {
    if (zone.is_cut_off) {
      return { rank: 8, colour: CUT_OFF_COLOUR, text: "never, as too many are stranded" };
    }
    if (zone.most_by === null) {
      return { rank: 9, colour: STAYING_COLOUR, text: "nobody leaves" };
    }
    const rank = Math.max(Math.ceil((zone.most_by - classes.start) / classes.width) - 1, 0);
    const from = classes.start + rank * classes.width;
    return { rank, colour: ZONE_COLOURS[rank], text: `${from}–${from + classes.width}` };
  }

  let zones = [];
  let hazards = [];

  function drawZones() {
    const polygons = zones.filter((zone) => zone.xs.length > 0);
    zoneLayer.data = {
      xs: polygons.map((zone) => zone.xs),
      ys: polygons.map((zone) => zone.ys),
      colour: polygons.map((zone) => classOf(zone).colour),
      alpha: polygons.map(() => 1),
    };
    const points = zones.filter((zone) => zone.xs.length === 0);
    pointZoneLayer.data = {
      x: points.map((zone) => zone.centre[0]),
      y: points.map((zone) => zone.centre[1]),
      colour: points.map((zone) => classOf(zone).colour),
    };
  }

  // Draw a scenario's zones, and its hazard at some minute. Without one, draw all of the hazard.
  function draw(scenario, minute) {
    if (zones !== scenario.zones) {
      zones = scenario.zones;
      drawZones();
    }
    hazards = scenario.hazards.filter(
      (each) => minute === null || (each.start <= minute && minute < (each.end ?? Infinity)),
    );
    // A fire's perimeters lie on top of each other, and must not add up to hide the roads.
    const alpha = Math.min(0.22, 0.6 / hazards.length);
    hazardLayer.data = {
      xs: hazards.map((each) => each.xs),
      ys: hazards.map((each) => each.ys),
      colour: hazards.map(() => HAZARD_COLOUR),
      alpha: hazards.map(() => alpha),
    };
  }

  function zoneLegend() {
    const byRank = new Map(zones.map(classOf).map((each) => [each.rank, each]));
    const entries = [...byRank.values()].sort((a, b) => a.rank - b.rank);
    return entries.map(({ colour, text }) => ({ fill: colour, text }));
  }

  function hazardLegend() {
    if (hazards.length === 0) {
      return [];
    }
    return [{ fill: `${HAZARD_COLOUR}50`, text: "hazard" }];
  }

  // A point is inside if a ray from it crosses the rings an odd number of times.
  function contains(area, x, y) {
    let isInside = false;
    const ringsY = area.ys.flat();
    area.xs.flat().forEach((xs, ring) => {
      const ys = ringsY[ring];
      for (let point = 1; point < xs.length; point++) {
        const along = (y - ys[point - 1]) / (ys[point] - ys[point - 1]);
        const isCrossed = ys[point] > y !== ys[point - 1] > y;
        if (isCrossed && x < xs[point - 1] + along * (xs[point] - xs[point - 1])) {
          isInside = !isInside;
        }
      }
    });
    return isInside;
  }

  // Lines of text on the zone and the hazard at (x, y). A zone that is a point counts within `reach`.
  function describe(x, y, reach) {
    const lines = [];
    const zone = zones.find((each) => {
      const distance = Math.hypot(each.centre[0] - x, each.centre[1] - y);
      return distance <= reach || contains(each, x, y);
    });
    if (zone) {
      lines.push(`zone ${zone.name}`, `vehicles that leave: ${zone.vehicles.toLocaleString("en")}`);
      if (zone.stranded > 0) {
        lines.push(`stranded: ${zone.stranded.toLocaleString("en")}`);
      }
      if (zone.most_by !== null) {
        lines.push(`90 % are out by minute ${formatNumber(zone.most_by)}`);
      }
      if (zone.all_by !== null) {
        lines.push(`all are out by minute ${formatNumber(zone.all_by)}`);
      }
    }
    const starts = hazards.filter((each) => contains(each, x, y)).map((each) => each.start);
    if (starts.length > 0) {
      lines.push(`hazard from minute ${formatNumber(Math.min(...starts))}`);
    }
    return lines;
  }

  return { draw, zoneLegend, hazardLegend, describe };
}
