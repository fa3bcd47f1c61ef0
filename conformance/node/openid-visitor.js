// A browser without JavaScript, which connects only to the issuer.
export class Visitor {
  #cookies = new Map();
  #issuer;
  #page = "";

  constructor(issuer) {
    this.#issuer = new URL(issuer);
  }

  // Follows redirects within the issuer. Returns the URL of a redirect that leaves the issuer, or null.
  async open(url, body) {
    if (url.origin !== this.#issuer.origin) return url;
    const cookie = [...this.#cookies.values()].join("; ");
    const response = await fetch(url, { method: body ? "POST" : "GET", body, headers: { cookie }, redirect: "manual" });
    for (const line of response.headers.getSetCookie()) this.#cookies.set(line.split("=")[0], line.split(";")[0]);
    this.#page = await response.text();
    if (response.status >= 400) throw new Error(`${url.pathname} answered ${response.status}: ${this.#page}`);
    const location = response.headers.get("location");
    return location ? this.open(new URL(location, url)) : null;
  }

  // Sends the page's form.
  submit(typed = {}) {
    const attribute = (tag, name) => tag.match(new RegExp(` ${name}="([^"]*)"`))?.[1].replaceAll("&amp;", "&") ?? "";
    const inputs = this.#page.match(/<input [^>]*>/g).map((tag) => [attribute(tag, "name"), attribute(tag, "value")]);
    const action = attribute(this.#page.match(/<form [^>]*>/)[0], "action");
    return this.open(new URL(action, this.#issuer), new URLSearchParams({ ...Object.fromEntries(inputs), ...typed }));
  }
}
