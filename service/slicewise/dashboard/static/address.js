// The page's address holds the network, block and slice that are shown, so a link can be shared.

const PARTS = ["network", "block", "slice"];

export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(PARTS.filter((part) => given.has(part)).map((part) => [part, given.get(part)]));
}

export function writeAddress(view) {
  history.replaceState(null, "", `#${new URLSearchParams(PARTS.filter((part) => view[part]).map((part) => [part, view[part]]))}`);
}
