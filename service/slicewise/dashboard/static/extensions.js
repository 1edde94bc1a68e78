// How another script adds to the page. An extension may have any of these methods:
//   refresh(selectedBlock, redraw)   awaited on every refresh
//   flags(block)                     more [label, colour, explanation] for a block
//   curves(block)                    more series for a block's chart of latency against load

export const extensions = [];

export const gather = (method, block) => extensions.flatMap((added) => added[method]?.(block) ?? []);
