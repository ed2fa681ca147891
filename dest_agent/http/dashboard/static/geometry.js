// The drawing of shift, scale and valid region. Boxes are in source pixels.

import { byId, fill, html, svg } from "./dom.js";
import { ageNote, withheld } from "./figures.js";
import { number, signed } from "./words.js";

const EDGES = ["top", "left", "bottom", "right"];
const MAGNIFICATIONS = [10, 5, 2];
// The furthest that magnifying may move an edge, as a share of the picture's height.
const ROOM = 0.16;

export function showGeometry(result) {
  const { geometry, valid_region: valid, source, age } = result;
  const magnification = draw(source?.video, geometry, valid);
  const notes = [magnification > 1 && `differences drawn ×${magnification}`, ageNote(age?.geometry_s)];
  fill(byId("magnification"), notes.filter(Boolean).join(" · "));
  const figures = {
    Shift: geometry && `x ${signed(geometry.shift_x, 2)}, y ${signed(geometry.shift_y, 2, "px")}`,
    Scale: geometry && `x ${number(geometry.scale_x, 3)}, y ${number(geometry.scale_y, 3)}`,
    Valid: valid && `${valid.right - valid.left}×${valid.bottom - valid.top} from (${valid.left}, ${valid.top})`,
  };
  const why = (name) => withheld(result, name === "Valid" ? "valid_region" : "geometry");
  const row = ([name, words]) => [html("dt", {}, name), html("dd", {}, words ?? why(name))];
  fill(byId("geometry-figures"), ...Object.entries(figures).flatMap(row));
}

/** Two pixels in 1920 cannot be seen, so every edge's distance from the source's is magnified. Gives the factor. */
function draw(video, geometry, valid) {
  const drawing = byId("geometry");
  if (!video) {
    fill(drawing);
    return 1;
  }
  const frame = { top: 0, left: 0, bottom: video.height, right: video.width };
  const boxes = Object.entries({ valid, source: frame, output: geometry && outputBox(video, geometry) }).filter(
    ([, box]) => box,
  );
  const furthest = Math.max(...boxes.flatMap(([, box]) => EDGES.map((edge) => Math.abs(box[edge] - frame[edge]))));
  const factor = (furthest > 0 && MAGNIFICATIONS.find((times) => times * furthest <= ROOM * video.height)) || 1;
  const drawn = boxes.map(([name, box]) => [name, magnified(box, frame, factor)]);
  drawing.setAttribute("viewBox", viewBoxOf(drawn.map(([, box]) => box), 0.03 * video.height));
  fill(drawing, ...drawn.flatMap(([name, box]) => shapes(name, box, 0.06 * video.height)));
  return factor;
}

/** Where the source's four edges land in the output. */
function outputBox({ width, height }, geometry) {
  const [x, y] = [width / 2 + geometry.shift_x, height / 2 + geometry.shift_y];
  const [halfWidth, halfHeight] = [Math.abs(geometry.scale_x * width) / 2, Math.abs(geometry.scale_y * height) / 2];
  return { top: y - halfHeight, left: x - halfWidth, bottom: y + halfHeight, right: x + halfWidth };
}

const magnified = (box, frame, factor) =>
  Object.fromEntries(EDGES.map((edge) => [edge, frame[edge] + factor * (box[edge] - frame[edge])]));

function viewBoxOf(boxes, margin) {
  const [top, left] = ["top", "left"].map((edge) => Math.min(...boxes.map((box) => box[edge])) - margin);
  const [bottom, right] = ["bottom", "right"].map((edge) => Math.max(...boxes.map((box) => box[edge])) + margin);
  return `${left} ${top} ${right - left} ${bottom - top}`;
}

function shapes(name, { top, left, bottom, right }, arm) {
  const outline = svg("rect", { class: name, x: left, y: top, width: right - left, height: bottom - top });
  if (name === "valid") return [outline];
  const [x, y] = [(left + right) / 2, (top + bottom) / 2];
  return [outline, svg("path", { class: name, d: `M${x - arm} ${y}h${2 * arm}M${x} ${y - arm}v${2 * arm}` })];
}
