// Lays a graph out in layers, from the top down. An edge that spans layers gets a lane in each, so it crosses no node.

export const NODE = { width: 212, height: 52 };
const [LANE, GAP, RISE, MARGIN] = [8, 24, 46, 20];
const SWEEPS = 4;
const MOST_LANES = 5000;

const mean = (values, otherwise) => (values.length ? values.reduce((a, b) => a + b) / values.length : otherwise);

function assignLayers(cells, edges) {
  const waiting = new Map([...cells.keys()].map((id) => [id, 0]));
  const targets = new Map([...cells.keys()].map((id) => [id, []]));
  for (const { from, to } of edges) {
    waiting.set(to, waiting.get(to) + 1);
    targets.get(from).push(to);
  }
  const ready = [...cells.keys()].filter((id) => !waiting.get(id));
  for (const id of ready) {
    for (const to of targets.get(id)) {
      cells.get(to).layer = Math.max(cells.get(to).layer, cells.get(id).layer + 1);
      waiting.set(to, waiting.get(to) - 1);
      if (!waiting.get(to)) ready.push(to);
    }
  }
}

// Each cell as near to the middle of its neighbours as the others in its layer allow.
function place(layer, side) {
  for (const cell of layer)
    cell.wish = mean(
      cell[side].map((other) => other.x),
      cell.x,
    );
  layer.sort((a, b) => a.wish - b.wish);
  let edge = -Infinity;
  for (const cell of layer) {
    cell.x = Math.max(cell.wish, edge + cell.width / 2);
    edge = cell.x + cell.width / 2 + GAP;
  }
  const drift = mean(
    layer.map((cell) => cell.x - cell.wish),
    0,
  );
  for (const cell of layer) cell.x -= drift;
}

function curve(chain) {
  let path = `M${chain[0].x} ${chain[0].y + NODE.height}`;
  for (let index = 1; index < chain.length; index++) {
    const [from, to] = [chain[index - 1], chain[index]];
    const bend = to.y - RISE / 2;
    path += `C${from.x} ${bend} ${to.x} ${bend - 6} ${to.x} ${to.y - 6}`;
    path += index < chain.length - 1 ? `V${to.y + NODE.height}` : "v5m-4 -5l4 5 4 -5";
  }
  return path;
}

export function layout({ nodes, edges }) {
  const newCell = (layer, width) => ({ layer, width, x: 0, above: [], below: [] });
  const cells = new Map(nodes.map((node) => [node.id, newCell(0, NODE.width)]));
  const known = edges.filter(({ from, to }) => cells.has(from) && cells.has(to) && from !== to);
  assignLayers(cells, known);
  const all = [...cells.values()];
  const chains = known.map(({ from, to }) => {
    const [chain, last] = [[cells.get(from)], cells.get(to)];
    for (let layer = chain[0].layer + 1; layer < last.layer && all.length < MOST_LANES; layer++) {
      chain.push(newCell(layer, LANE));
      all.push(chain.at(-1));
    }
    chain.push(last);
    chain.slice(1).forEach((cell, index) => (cell.above.push(chain[index]), chain[index].below.push(cell)));
    return chain;
  });
  const layers = [];
  for (const cell of all) (layers[cell.layer] ??= []).push(cell);
  for (let sweep = 0; sweep <= SWEEPS; sweep++) {
    if (sweep % 2) [...layers].reverse().forEach((layer) => place(layer ?? [], "below"));
    else layers.forEach((layer) => place(layer, "above"));
  }
  const left = Math.min(...all.map((cell) => cell.x - cell.width / 2)) - MARGIN;
  for (const cell of all) Object.assign(cell, { x: cell.x - left, y: MARGIN + cell.layer * (NODE.height + RISE) });
  return {
    width: Math.max(...all.map((cell) => cell.x + cell.width / 2)) + MARGIN,
    height: layers.length * (NODE.height + RISE) - RISE + 2 * MARGIN,
    nodes: nodes
      .map((node) => ({ node, x: cells.get(node.id).x - NODE.width / 2, y: cells.get(node.id).y }))
      .sort((a, b) => a.y - b.y || a.x - b.x),
    edges: known.map((edge, index) => {
      const [from, to] = chains[index];
      return { edge, path: curve(chains[index]), x: (from.x + 7 * to.x) / 8, y: from.y + NODE.height + RISE / 2 };
    }),
  };
}
