// Replaces the page's static plots by plotly.js ones, which zoom together along time.
// `interactive.py` packs the library and the curves; if anything here fails, the static plots stay.
"use strict";

(async () => {
  const INK = "#1d2733", GREY = "#667385", GRID = "#e8ecf1", RED = "#c4372f";
  const DECADES = 14; // the most that a logarithmic axis spans
  const Y_MARGIN = 0.06, MIN_Y_MARGIN = 1e-4; // as in drawing.py
  const LOG_MARGIN = 0.1; // decades, the least margin of a logarithmic axis
  const NARROW = 420; // px, below which a plot has fewer ticks
  const plots = [];
  let span = null; // the time range that is shown; null for the whole run

  async function inflate(base64) {
    const text = atob(base64), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
  }

  async function unpack(holder) {
    const plot = JSON.parse(holder.textContent);
    const numbers = new Float32Array(await (await inflate(plot.numbers)).arrayBuffer());
    for (const curve of plot.curves) {
      for (const name of ["times", "low", "high"]) curve[name] = numbers.subarray(...curve[name]);
    }
    return Object.assign(plot, { still: holder.parentElement.querySelector(".still") });
  }

  // Return the points within a range and one beyond each end, decimated to about `most` points.
  // Minima and maxima are preserved. Each gap in the data starts a new segment.
  function visible({ times, low, high }, [from, to], most) {
    let first = 0, last = times.length - 1;
    for (let k = 0; k < times.length && !(times[k] > from); k++) if (times[k] <= from) first = k;
    for (let k = last; k >= 0 && !(times[k] < to); k--) if (times[k] >= to) last = k;
    const size = Math.ceil((last - first + 1) / most), segments = [[]];
    for (let k = first, point = null; k <= last; k++) {
      if (Number.isNaN(times[k] + low[k] + high[k])) {
        if (point) segments.push([]);
        point = null;
      } else if (point && point.count < size) {
        point.count += 1;
        point.time += (times[k] - point.time) / point.count;
        point.low = Math.min(point.low, low[k]);
        point.high = Math.max(point.high, high[k]);
      } else {
        point = { time: times[k], low: low[k], high: high[k], count: 1 };
        segments.at(-1).push(point);
      }
    }
    return segments.filter((segment) => segment.length);
  }

  const number = (value) => String(Number(value.toPrecision(4))).replace("-", "−");

  function reading(plot, { low, high }) {
    const between = (scale) => [...new Set([low, high].map((v) => number(scale * v)))].join(" to ");
    const beside = plot.twin ? ` (${between(plot.twin.factor)} ${plot.twin.unit})` : "";
    return `${between(1)} ${plot.unit}${beside}`;
  }

  function yRange(plot, shown) {
    let least = Infinity, most = -Infinity;
    for (const { curve, segments } of shown) {
      const values = segments.flat().flatMap((point) => [point.low, point.high]);
      const sorted = Float64Array.from(values.filter((v) => !plot.log || v > 0)).sort();
      const cut = curve.faint ? Math.floor(plot.trim * sorted.length) : 0;
      if (sorted.length) {
        least = Math.min(least, sorted[cut]);
        most = Math.max(most, sorted.at(-1 - cut));
      }
    }
    if (least > most) return [0, 1];
    if (plot.log) {
      most = Math.log10(most);
      least = Math.max(Math.log10(least), most - DECADES);
    }
    const minMargin = plot.log ? LOG_MARGIN : MIN_Y_MARGIN * Math.abs(most);
    const margin = Math.max(Y_MARGIN * (most - least), minMargin) || 1;
    return [least - margin, most + margin];
  }

  // Return the ticks of a logarithmic axis, each with its whole value. Plotly's own labels give only
  // the first digit between two decades, and write out so many zeros that they are cut off.
  function logTicks([from, to]) {
    const decades = to - from, step = Math.ceil(decades / 6), tickvals = [];
    const factors = decades > 2.5 ? [1] : decades > 1 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 7];
    for (let power = step * Math.floor(from / step); power <= to; power += step) {
      tickvals.push(...factors.map((factor) => factor * 10 ** power));
    }
    const label = (value) => value > 5e-4 && value < 9e4 ? number(value)
      : value.toExponential(1).replace(".0", "").replace("+", "").replace("-", "−");
    return { tickvals, ticktext: tickvals.map(label) };
  }

  // Return a curve as two traces: the outline of its envelope, and an invisible line for hovering.
  function traces(plot, { curve, segments }, floor) {
    const x = [], y = [], sizes = [], points = segments.flat();
    const thick = !curve.dashed && points.some((point) => point.low < point.high);
    for (const segment of segments) {
      const add = (point, value) => {
        x.push(point.time);
        y.push(Math.max(value, floor));
        sizes.push(segment.length > 1 && !curve.dotted ? 0 : 5);
      };
      for (const point of segment) add(point, thick ? point.high : (point.low + point.high) / 2);
      if (thick) for (const point of [...segment].reverse()) add(point, point.low);
      for (const list of [x, y, sizes]) list.push(null);
    }
    const width = curve.faint ? 0 : thick || curve.dashed ? 1.2 : 1.6;
    const line = { color: curve.colour, width, dash: curve.dashed ? "5px,4px" : "solid" };
    const outline = {
      x, y, line, hoverinfo: "skip",
      mode: sizes.some(Boolean) ? "lines+markers" : "lines",
      marker: { color: curve.colour, size: sizes.map(Number), opacity: 1, line: { width: 0 } },
      fill: thick ? "toself" : "none",
      fillcolor: curve.colour + (curve.faint ? "26" : "55"),
    };
    const readings = {
      x: points.map((point) => point.time),
      y: points.map((point) => Math.max((point.low + point.high) / 2, floor)),
      text: points.map((point) => `${curve.name ? curve.name + ": " : ""}${reading(plot, point)}`),
      hovertemplate: "%{text}<extra></extra>",
      mode: "lines", opacity: 0, line: { color: curve.colour },
    };
    return [outline, readings];
  }

  function draw(plot) {
    const width = plot.div.clientWidth, narrow = width < NARROW;
    const range = (plot.linked ? span : plot.span) ?? plot.whole;
    const shown = plot.curves.map((curve) => ({ curve, segments: visible(curve, range, width) }));
    const limits = yRange(plot, shown), floor = plot.log ? 10 ** limits[0] : -Infinity;
    const axis = { gridcolor: GRID, linecolor: "#c3cbd6", zeroline: false, exponentformat: "e" };
    const layout = {
      width, height: plot.div.clientHeight, showlegend: false,
      margin: { l: narrow ? 44 : 52, r: plot.twin || plot.wide ? 48 : 10, t: 4, b: 38 },
      font: { family: getComputedStyle(plot.div).fontFamily, size: 12, color: GREY },
      hovermode: "x unified", dragmode: "zoom",
      hoverlabel: { bgcolor: "rgba(255,255,255,0.92)", font: { color: INK, size: 12 } },
      xaxis: {
        ...axis, range: [...range], hoverformat: ".7~g", nticks: narrow ? 5 : 0,
        title: { text: plot.axis, standoff: 4, font: { size: 12 } },
        spikethickness: 1, spikecolor: GREY, spikedash: "solid",
      },
      yaxis: {
        ...axis, range: limits, fixedrange: true, type: plot.log ? "log" : "linear",
        ...(plot.log ? logTicks(limits) : {}),
      },
      shapes: plot.marks.map((time) => ({
        type: "line", x0: time, x1: time, yref: "paper", y0: 0, y1: 1,
        line: { color: RED, width: 1, dash: "dot" },
      })),
    };
    const data = shown.flatMap((curve) => traces(plot, curve, floor));
    if (plot.twin) {
      layout.yaxis2 = {
        ...axis, overlaying: "y", side: "right", showgrid: false, fixedrange: true,
        tickmode: "auto", range: limits.map((limit) => limit * plot.twin.factor),
      };
      data.push({ x: [], y: [], yaxis: "y2" });
    }
    return Plotly.react(plot.div, data, layout, { displayModeBar: false, showTips: false,
      doubleClick: false, showAxisDragHandles: true, showAxisRangeEntryBoxes: false });
  }

  function show(range) {
    span = range;
    const bar = document.querySelector(".zoom");
    bar.classList.toggle("zoomed", span !== null);
    const [from, to] = (span ?? [0, 0]).map((time) => Number(time.toFixed(4)));
    bar.querySelector("output").textContent = `${from} to ${to} s`;
    return Promise.all(plots.filter((plot) => plot.linked).map(draw));
  }

  function zoom(plot, range) {
    if (plot.linked) return show(range);
    plot.span = range;
    return draw(plot);
  }

  async function replaceStaticPlot(plot) {
    plot.div = Object.assign(document.createElement("div"), { className: "live" });
    plot.still.after(plot.div);
    try {
      await draw(plot);
    } catch (error) {
      plot.div.remove();
      throw error;
    }
    plot.still.remove();
    plots.push(plot);
    plot.div.on("plotly_relayout", (change) => {
      const moved = Object.keys(change).some((key) => key.startsWith("xaxis.range"));
      if (moved) zoom(plot, [...plot.div.layout.xaxis.range]);
    });
    plot.div.on("plotly_doubleclick", () => zoom(plot, null));
    new ResizeObserver(() => plot.div.clientWidth !== plot.div.layout.width && draw(plot))
      .observe(plot.div);
  }

  const library = await (await inflate(document.getElementById("plotly").textContent)).text();
  document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
  for (const holder of document.querySelectorAll("script.curves")) {
    await replaceStaticPlot(await unpack(holder));
  }
  document.querySelector(".zoom button").addEventListener("click", () => show(null));
  for (const link of document.querySelectorAll("button[data-span]")) {
    link.disabled = false;
    link.addEventListener("click", async () => {
      await show(link.dataset.span.split(" ").map(Number));
      plots.find((plot) => plot.linked)?.div.closest("figure").scrollIntoView({ block: "start" });
    });
  }
  document.body.classList.add("interactive");
})();
