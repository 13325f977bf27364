// The map's labels and its scale bar. interactive_map.js calls these.
"use strict";

// Add labels to a plot, above all that it has. Return the function that places them.
function mapLabels(plot) {
  // In pixels. A label's width is estimated from its letters.
  const LETTER_WIDTH = 6.6;
  const CELL = 11;
  // The map gets at most one label for this many square pixels.
  const AREA_PER_LABEL = 24000;
  const MAX_LETTERS = 32;

  const columns = () => ({ x: [], y: [], text: [], angle: [], style: [] });
  const source = new Bokeh.ColumnDataSource({ name: "labels", data: columns() });
  plot.text({ field: "x" }, { field: "y" }, { field: "text" }, {
    source,
    angle: { field: "angle" },
    text_font_style: { field: "style" },
    text_align: "center",
    text_baseline: "middle",
    text_font_size: "12px",
    text_color: "#1c1c1c",
    background_fill_color: "#ffffff",
    background_fill_alpha: 0.65,
  });

  // The cells of a grid over the map that a label covers, or null if it does not fit on the map.
  function cellsUnder(left, top, angle, letters, width, height) {
    const cells = [];
    const halfLength = (letters * LETTER_WIDTH) / 2 + CELL / 2;
    for (let along = -halfLength; along <= halfLength; along += CELL / 2) {
      const x = left + along * Math.cos(angle);
      const y = top - along * Math.sin(angle);
      if (!(x > 0 && x < width && y > CELL && y < height - CELL)) {
        return null;
      }
      cells.push(Math.floor(x / CELL) + 1000 * Math.floor(y / CELL));
    }
    return cells;
  }

  // `candidates` are { x, y, text, angle, lift, isBold }, the most important first. Each text is
  // shown once, `lift` pixels above the first of its places that has room.
  return function place(candidates, width, height) {
    const pixelSize = (plot.x_range.end - plot.x_range.start) / width;
    const placed = columns();
    const shown = new Set();
    const taken = new Set();
    for (const { x, y, text, angle, lift, isBold } of candidates) {
      if (shown.has(text) || x < plot.x_range.start || x > plot.x_range.end) {
        continue;
      }
      const brief = text.length > MAX_LETTERS ? `${text.slice(0, MAX_LETTERS - 1)}…` : text;
      const labelX = x - lift * pixelSize * Math.sin(angle);
      const labelY = y + lift * pixelSize * Math.cos(angle);
      const left = (labelX - plot.x_range.start) / pixelSize;
      const top = (plot.y_range.end - labelY) / pixelSize;
      const cells = cellsUnder(left, top, angle, brief.length, width, height);
      if (cells === null || cells.some((cell) => taken.has(cell))) {
        continue;
      }
      for (const cell of cells) {
        for (const neighbour of [-1001, -1000, -999, -1, 0, 1, 999, 1000, 1001]) {
          taken.add(cell + neighbour);
        }
      }
      shown.add(text);
      placed.x.push(labelX);
      placed.y.push(labelY);
      placed.text.push(brief);
      placed.angle.push(angle);
      placed.style.push(isBold ? "bold" : "normal");
      if (shown.size >= (width * height) / AREA_PER_LABEL) {
        break;
      }
    }
    source.data = placed;
  };
}

// Give a bar a round length of at most a quarter of a map that is `metres` wide.
function drawScaleBar(bar, metres) {
  const decade = 10 ** Math.floor(Math.log10(metres / 4));
  const length = decade * [5, 2, 1].find((factor) => factor * decade <= metres / 4);
  bar.hidden = false;
  bar.style.setProperty("--share-of-map", `${(100 * length) / metres}%`);
  bar.textContent = length < 1000 ? `${Number(length.toPrecision(1))} m` : `${length / 1000} km`;
}
