// Calls to the orchestrator. A failure has a `status`, which is 0 if nothing answered.

const TIMEOUT_MS = 8000;

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
  forget: () => sessionStorage.removeItem("token"),
};

export const path = (...names) => names.map(encodeURIComponent).join("/");

export async function call(route, options = {}) {
  const { method = "GET", query = {}, body, timeoutMs = TIMEOUT_MS } = options;
  const headers = { ...options.headers, ...(token.get() && { Authorization: `Bearer ${token.get()}` }) };
  let reply, content;
  try {
    reply = await fetch(`v1/${route}?${new URLSearchParams(query)}`, {
      method,
      headers,
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(timeoutMs),
    });
    content = reply.status === 204 ? null : await reply.json();
  } catch {
    throw Object.assign(new Error("Slicewise is not answering."), { status: 0 });
  }
  if (reply.ok) return content;
  if (content.code === "rate_limited") {
    await new Promise((resolve) => setTimeout(resolve, 1000 * reply.headers.get("Retry-After")));
    return call(route, options);
  }
  throw Object.assign(new Error(content.detail), content, { status: reply.status });
}

/** Turn a 403 into null, for data that a domain manager's or a tenant's token may not read. */
export function unlessForbidden(error) {
  if (error.status === 403) return null;
  throw error;
}
