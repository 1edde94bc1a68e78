// The dialog that shows what an action would do, and carries it out only when that is confirmed.

import { byId, element } from "./dom.js";

let latest = null;

/**
 * Open the dialog for an action.
 * `preview` gives the elements that describe the outcome, and `act` brings it about. Both get the
 * values of `fields`. Editing a field withdraws the confirmation until the preview is run again.
 */
export function confirmAction({ title, fields = [], preview, act, onDone }) {
  const [form, outcome, confirm] = ["action-form", "action-outcome", "action-confirm"].map(byId);
  const fail = (error) => outcome.replaceChildren(element("p", { class: "bad" }, error.message));
  const withdraw = () => {
    confirm.disabled = true;
    return (latest = {});
  };
  async function look() {
    const [attempt, values] = [withdraw(), Object.fromEntries(new FormData(form))];
    outcome.replaceChildren(element("p", { class: "muted" }, "Working it out…"));
    try {
      const description = await preview(values);
      if (attempt !== latest) return;
      outcome.replaceChildren(...description);
      confirm.disabled = false;
      confirm.onclick = async () => {
        withdraw();
        try {
          const result = await act(values);
          byId("action").close();
          onDone(result);
        } catch (error) {
          fail(error);
        }
      };
    } catch (error) {
      if (attempt === latest) fail(error);
    }
  }
  byId("action-title").textContent = title;
  form.replaceChildren(...fields, element("button", {}, "Preview"));
  form.hidden = !fields.length;
  form.oninput = withdraw;
  form.onsubmit = (event) => {
    event.preventDefault();
    look();
  };
  byId("action-cancel").onclick = () => byId("action").close();
  byId("action").showModal();
  look();
}
