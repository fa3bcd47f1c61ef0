import { sendWithToken, unwrap, withJson } from "../client/api.js";
import type { Routes } from "./generated/routes.js";
import { type AdminClientOptions, readOptions } from "./options.js";

/** Omit would make an empty type of a route without input, and an empty type accepts any field. */
type Input<Route> = {
  [Part in keyof Route as Exclude<Part, "response">]: Route[Part];
} & { [Part in Exclude<keyof AnyInput, keyof Route>]?: undefined };

/** The input can be left out if nothing in it is required. */
type Arguments<Route> = Record<never, never> extends Input<Route> ? [input?: Input<Route>] : [input: Input<Route>];

interface AnyInput {
  path?: Record<string, unknown>;
  query?: Record<string, string | number | boolean | null | undefined>;
  body?: unknown;
}

/** A job looks one user up by these. Without the filter, it would go on to change every user in the list. */
const exactFilters = ["external_id", "attr"];

/** Calls the admin API. Create one and share it, so that its requests share a token. */
export interface AdminClient {
  /**
   * Calls a route, such as `"GET /api/admin/users/{id}"`, with its `path` parameters, its `query` and its `body`. It
   * returns the response's JSON, and throws a LatchkeyError if Latchkey refuses the request or cannot be reached.
   */
  request<Route extends keyof Routes>(
    route: Route, ...input: Arguments<Routes[Route]>
  ): Promise<Routes[Route]["response"]>;
}

export function createAdminClient(options: AdminClientOptions): AdminClient {
  const { api, tokens } = readOptions(options);

  async function request(route: string, input: AnyInput = {}): Promise<unknown> {
    const { path, init } = prepare(route, input);
    const send = (token: string) => api.request(path, init, (request) => sendWithToken(request, token));
    const first = await tokens();
    const answer = await send(first);
    if (answer.status !== 401) return unwrap(answer);
    const second = await tokens(first);
    return unwrap(second === first ? answer : await send(second));
  }

  return { request } as AdminClient;
}

function prepare(route: string, { path = {}, query = {}, body, ...unknown }: AnyInput) {
  const [, method, template] = /^([A-Z]+) (\/api\/admin(?:\/[\w{}-]+)+)$/.exec(route) ?? [];
  if (!method || !template) throw new TypeError('A route must have the form "GET /api/admin/users/{id}"');
  const [misspelt] = Object.keys(unknown);
  if (misspelt) throw new TypeError(`${route}: ${misspelt} is not one of path, query and body`);

  const filled = template.replace(/\{(\w+)\}/g, (_, name: string) => {
    const value = path[name];
    // An empty segment, or one of dots, would turn the request into one for another route.
    if ((typeof value !== "string" && typeof value !== "number") || /^\.{0,2}$/.test(String(value))) {
      throw new TypeError(`${route}: path.${name} must be an ID or a name`);
    }
    return encodeURIComponent(value);
  });
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined && value !== null) search.set(name, String(value));
    else if (exactFilters.includes(name)) throw new TypeError(`${route}: query.${name} has no value`);
  }
  return {
    path: `${filled}?${search.toString()}`.replace(/\?$/, ""),
    init: body === undefined ? { method } : withJson(method, body),
  };
}
