// The last minutes of the server's samples, as lines. The legend has the latest values, or those under the pointer.
import { useContext, useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import "uplot/dist/uPlot.min.css";
import { number } from "../format";
import { LiveContext } from "../live";
import type { Sample } from "../types";
import { Card } from "./layout";

const HEIGHT = 150;
const LEAST_SPAN = 60; // seconds
const COLOUR_COUNT = 6; // --series-N of the style sheet

const colour = (name: string) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const secondsOf = (sample: Sample): number => Date.parse(sample.time) / 1000;

/** Marks each swap of the negotiator or the execution model. */
function drawSwaps(plot: uPlot, samples: Sample[]) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.fillStyle = colour("muted")();
  ctx.font = `${11 * uPlot.pxRatio}px system-ui`;
  ctx.textBaseline = "top";
  ctx.textAlign = "right";
  let row = 0;
  samples.forEach((sample, index) => {
    const swapped = (["negotiator", "execution"] as const).filter((key) => index && samples[index - 1]?.[key] !== sample[key]);
    if (!swapped.length) return;
    const x = plot.valToPos(secondsOf(sample), "x", true);
    ctx.fillRect(x, bbox.top, uPlot.pxRatio, bbox.height);
    ctx.fillText(`${swapped.map((key) => sample[key]).join(", ")} `, x, bbox.top + (row++ % 4) * 13 * uPlot.pxRatio);
  });
  ctx.restore();
}

function optionsFor(names: string[], hooks: uPlot.Hooks.Arrays): uPlot.Options {
  const axis = { stroke: colour("muted"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false }, font: "11px system-ui" };
  return {
    width: 0,
    height: HEIGHT,
    hooks,
    padding: [8, 12, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    scales: {
      x: { range: (_, least, most) => [Math.min(least, most - LEAST_SPAN), most] },
      y: { range: (_, _least, most) => [0, most * 1.15 || 1] },
    },
    axes: [
      { ...axis, size: 24, space: 80, values: (_, times) => times.map((time) => new Date(time * 1000).toLocaleTimeString("en-GB")) },
      { ...axis, size: 48, values: (_, values) => values.map(number) },
    ],
    series: [{}, ...names.map((_, index) => ({ stroke: colour(`series-${index % COLOUR_COUNT}`), width: 2 }))],
  };
}

interface PlotProps {
  title: string;
  series: Record<string, (sample: Sample) => number | null>;
}

export function Plot({ title, series }: PlotProps) {
  const { samples } = useContext(LiveContext);
  const [pointed, setPointed] = useState<number | null>(null);
  const frame = useRef<HTMLDivElement>(null);
  const state = useRef<{ plot?: uPlot; samples: Sample[] }>({ samples }).current;
  const names = Object.keys(series);
  state.samples = samples;

  useEffect(() => {
    const element = frame.current as HTMLDivElement;
    const plot = (state.plot = new uPlot(optionsFor(names, {
      draw: [(plot) => drawSwaps(plot, state.samples)],
      setCursor: [({ cursor }) => setPointed(cursor.idx ?? null)],
    }), undefined, element));
    const observer = new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT }));
    observer.observe(element);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    scheme.onchange = () => plot.redraw();
    return () => {
      scheme.onchange = null;
      observer.disconnect();
      plot.destroy();
    };
  }, [names.join()]);

  useEffect(() => {
    state.plot?.setData([samples.map(secondsOf), ...Object.values(series).map((read) => samples.map(read))]);
  }, [samples, names.join()]);

  const shown = samples.at(pointed ?? -1);
  return (
    <Card title={title}>
      <div ref={frame} class="plot" role="img" aria-label={`${title}, over the last minutes`} />
      <ul class="legend">
        {Object.entries(series).map(([name, read], index) => {
          const value = shown ? read(shown) : null;
          return (
            <li key={name}>
              <i style={{ background: `var(--series-${index % COLOUR_COUNT})` }} />
              {name} <b>{value === null ? "–" : number(value)}</b>
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

export const CallRatePlot = () => (
  <Plot title="Calls per second" series={{
    answered: ({ rates }) => rates.answered,
    failed: ({ rates }) => rates.failed,
  }} />
);

export const LatencyPlot = () => (
  <Plot title="Set-up time, ms" series={{
    median: ({ latency }) => latency?.p50 ?? null,
    "99th percentile": ({ latency }) => latency?.p99 ?? null,
  }} />
);
