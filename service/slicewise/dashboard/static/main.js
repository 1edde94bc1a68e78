// Keeps the page up to date, and knows which network, block and slice are shown.

import { offerForBlock, offerForSlice } from "./actions.js";
import { showActivity, showAtRisk, showFigures } from "./activity.js";
import { readAddress, writeAddress } from "./address.js";
import { call, path, token, unlessForbidden } from "./api.js";
import { showBlock } from "./block.js";
import { showBookings } from "./bookings.js";
import { byId, element, keyOf } from "./dom.js";
import { extensions } from "./extensions.js";
import { showHistory } from "./history.js";
import { noteEvents, showLog } from "./log.js";
import { showMap } from "./map.js";
import { OUTAGES_LISTED, showOutages } from "./outages.js";
import { blockFilter, followPlaces, showKey } from "./places.js";
import { findSlices, showSlices } from "./slices.js";
import { showTenantFigures } from "./tenant.js";
import { setUpTrial, suggestTrial } from "./trial.js";

const REFRESH_MS = 1000;
const TENANT_REFRESH_MS = 5000; // each refresh counts against the tenant's rate
const TENANT_HISTORY_MS = 60000;
const RECENT_SLICES = 200;
const EVENTS_AT_ONCE = 500;

let shown = { ...readAddress(), wantsScroll: true };
let lastAnswer = null;
let wake = () => {};
let wantsRefresh = false;

function refreshSoon() {
  wantsRefresh = true;
  wake();
}

function showOnly(id) {
  for (const view of ["main", "empty", "sign-in"]) byId(view).hidden = view !== id;
  for (const part of ["picker", "learner"]) byId(part).hidden = id !== "main";
  byId("sign-out").hidden = !token.get();
}

async function pickNetwork() {
  const page = await call("networks", { query: { limit: 200 } });
  const names = page.networks.map((network) => network.name);
  if (page.next && shown.network && !shown.isGone && !names.includes(shown.network)) names.push(shown.network);
  if (!names.includes(shown.network)) shown = { network: names[0] };
  const select = byId("network");
  if (names.join("\n") !== [...select.options].map((option) => option.value).join("\n")) {
    select.replaceChildren(...names.map((name) => element("option", { value: name }, name)));
  }
  select.value = shown.network;
}

/** Follow the event feed; or start over from the active slices, if it cannot be kept up with. */
async function followSlices(view, read) {
  const page = view.cursor && (await read("events", { after: view.cursor, limit: EVENTS_AT_ONCE, include_blocks: true }).catch((error) => {
    if (error.status !== 410) throw error;
  }));
  if (page) {
    noteEvents(view, page.events);
    const placed = page.events.filter((event) => ["placed", "moved"].includes(event.type)).map((event) => event.slice);
    view.recent = [...view.recent, ...placed].slice(-RECENT_SLICES);
    view.cursor = page.events.length < EVENTS_AT_ONCE ? page.cursor : "now";
  } else {
    const { cursor, events } = await read("events", { after: "latest", limit: EVENTS_AT_ONCE, include_blocks: true });
    view.log = view.troubleLog = [];
    noteEvents(view, events);
    view.recent = (await read("slices", { state: "active", limit: RECENT_SLICES })).slices;
    view.cursor = cursor;
  }
}

const readPicked = (view, read, ...part) =>
  view.slice && read(path("slices", view.slice, ...part)).catch((error) => {
    if (error.code !== "unknown_slice") return unlessForbidden(error);
  });

function pickBlock(key) {
  shown.block = key;
  writeAddress(shown);
  refreshSoon();
}

function pickSlice(id) {
  shown.slice = id;
  writeAddress(shown);
  refreshSoon();
}

/** Pick a slice from another panel, and bring it into view. */
function goToSlice(id) {
  shown.wantsScroll = true;
  pickSlice(id);
}

function showPicked(view, found, picked, history) {
  showSlices(found, picked, pickSlice);
  showHistory(picked, picked && history);
  offerForSlice(view, picked, refreshSoon);
  if (view.wantsScroll && picked?.id === view.slice && picked) byId("slice").scrollIntoView({ block: "nearest" });
  view.wantsScroll &&= Boolean(view.slice) && picked?.id !== view.slice;
}

/** Refresh a tenant's page with few calls, since they count against the tenant's rate. */
async function refreshForTenant(view, read) {
  const found = await findSlices(read);
  const picked = found.slices.find((slice) => slice.id === view.slice) ?? (await readPicked(view, read));
  if (Date.now() - (view.historyAt ?? 0) > TENANT_HISTORY_MS || view.historyOf !== view.slice) {
    Object.assign(view, { historyAt: Date.now(), historyOf: view.slice, history: await readPicked(view, read, "history") });
  }
  if (view !== shown) return;
  showOnly("main");
  byId("learner").textContent = "Your slices";
  showTenantFigures(found);
  showPicked(view, found, picked, view.history);
}

async function refresh() {
  if (!shown.isTenant) await pickNetwork();
  const view = shown;
  if (view.network === undefined) return showOnly("empty");
  const read = (route, query) => call(`${path("networks", view.network)}/${route}`, { query });
  // Only a tenant may list a network and not read it.
  view.isTenant ||= (await followPlaces(view, () => call(path("networks", view.network))).catch(unlessForbidden)) === null;
  document.body.classList.toggle("tenant", view.isTenant);
  if (view.isTenant) return refreshForTenant(view, read);
  const [listing, activity, found, picked, history] = await Promise.all([
    read("blocks", blockFilter(view)),
    read("activity", { window_s: byId("window").value }).catch(unlessForbidden),
    findSlices(read),
    readPicked(view, read),
    readPicked(view, read, "history"),
    followSlices(view, read),
  ]);
  if (!listing.blocks.length) listing.blocks = (await read("blocks", { per_domain: 1 })).blocks; // no route has that label
  const busiest = listing.blocks.reduce((a, b) => (b.active_slices + b.booked_slices > a.active_slices + a.booked_slices ? b : a));
  // The map may leave out a block that is down.
  const down = listing.blocks_down ? (await read("blocks", { down: true, per_domain: OUTAGES_LISTED })).blocks : [];
  const block = [...listing.blocks, ...down].find((known) => keyOf(known) === view.block) ?? down[0] ?? busiest;
  view.block = keyOf(block);
  const [{ particles }, reservations, atRisk] = await Promise.all([
    read(path("blocks", block.domain, block.block, "particles")),
    listing.slices_booked > 0 && read(path("blocks", block.domain, block.block, "reservations")),
    listing.slices_at_risk ? read("slices", { state: "active", at_risk: true, limit: 50 }) : { slices: [] },
    ...extensions.map((added) => added.refresh?.(view.network, block, refreshSoon)),
  ]);
  if (view !== shown) return;

  showOnly("main");
  byId("learner").textContent = `${listing.learner} learner`;
  showFigures(listing, activity);
  showKey(view, listing.blocks.length);
  showOutages(listing.blocks_down, down, listing.blocks, pickBlock);
  showMap(listing.blocks, view.places, view.recent, keyOf(block), pickBlock);
  showBlock(block, particles);
  showBookings(reservations);
  showActivity(activity);
  offerForBlock(view, block, refreshSoon);
  showAtRisk(listing.slices_at_risk, atRisk.slices, goToSlice);
  showLog(view, goToSlice, pickBlock);
  showPicked(view, found, picked, history);
  if (!view.isSuggested) suggestTrial(listing.blocks);
  view.isSuggested = true;
}

function showTrouble(text) {
  byId("trouble").hidden = !text;
  if (byId("trouble").textContent !== text) byId("trouble").textContent = text;
  byId("main").classList.toggle("stale", Boolean(text));
}

function askForToken(problem) {
  if (token.get()) byId("sign-in-problem").textContent = problem;
  token.forget();
  const isNew = byId("sign-in").hidden;
  showOnly("sign-in");
  showTrouble("");
  if (isNew) byId("token").focus();
}

async function keepRefreshing() {
  for (;;) {
    wantsRefresh = false;
    try {
      if (!document.hidden) await refresh();
      lastAnswer = document.hidden ? lastAnswer : new Date();
      showTrouble("");
    } catch (error) {
      const since = lastAnswer ? ` This is how it was at ${lastAnswer.toLocaleTimeString()}.` : "";
      if (error.status === 401) askForToken(error.message);
      else if (error.code === "unknown_network") Object.assign(shown, { isGone: true, isTenant: false });
      else showTrouble(`${error.message}${since} Trying again…`);
      if (error.status === undefined) console.error(error);
    }
    // With no token to try, there is nothing to ask until one is given.
    const waitsForToken = !byId("sign-in").hidden && !token.get();
    if (!wantsRefresh) {
      await new Promise((resolve) => {
        wake = resolve;
        if (!waitsForToken) setTimeout(resolve, shown.isTenant ? TENANT_REFRESH_MS : REFRESH_MS);
      });
    }
  }
}

byId("network").addEventListener("change", (event) => {
  shown = { network: event.target.value };
  writeAddress(shown);
  refreshSoon();
});
addEventListener("hashchange", () => {
  shown = { ...readAddress(), wantsScroll: true };
  refreshSoon();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(encodeURIComponent(byId("token").value.trim()));
  event.target.reset();
  shown = { ...readAddress(), network: shown.network, wantsScroll: true };
  byId("sign-in-problem").textContent = "";
  refreshSoon();
});
byId("sign-out").addEventListener("click", () => {
  token.forget();
  location.reload(); // so that nothing that the token could see stays in the page
});
byId("window").addEventListener("change", refreshSoon);
for (const id of ["slice-search", "slice-filter", "label", "log-all"]) byId(id).addEventListener("input", refreshSoon);
setUpTrial(() => shown.network, goToSlice);
keepRefreshing();
