// How another script adds to the page. An extension may have any of these methods:
//   refresh(network, block, redraw)  awaited on every refresh, with the selected block
//   tiles(usual)                     the [name, value, explanation, colour] tiles to show instead
//   flags(block)                     more [label, colour, explanation] for a block
//   curves(block)                    more series for a block's chart of latency against load

export const extensions = [];

export const gather = (method, block) => extensions.flatMap((added) => added[method]?.(block) ?? []);
