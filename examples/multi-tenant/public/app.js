// The app's one page. The package latchkey keeps and refreshes the tokens, so this file never sees one.
import { createClient, LatchkeyError } from "latchkey";

/** @type {{ issuer: string }} */
const { issuer } = await (await fetch("/settings.json")).json();
const auth = createClient({ issuer, apiOrigins: [location.origin] });

// The workspace comes from the URL and never from the session, so each tab stays in its own.
const slug = /^\/w\/([a-z0-9-]+)$/.exec(location.pathname)?.[1];
const notesURL = `/api/workspaces/${slug}/notes`;

/** @type {Partial<Record<LatchkeyError["code"], string>>} Signing in again can solve these. */
const SIGN_IN_REASONS = {
  LOGIN_REQUIRED: "Sign in to continue.",
  SSO_REQUIRED: "This workspace requires your company's single sign-on.",
  MFA_REQUIRED: "This workspace requires a second factor.",
  MFA_ENROLLMENT_REQUIRED: "This workspace requires a second factor. Add one to your account first.",
};

const element = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const draft = /** @type {HTMLInputElement} */ (element("draft"));
const latchkeyPage = (/** @type {string} */ path) => `${issuer}${path}?client_id=notes`;
const signIn = () => auth.loginWithRedirect({ redirectUri: "/callback", returnTo: slug ? `/w/${slug}` : "/" });

/** @type {(tag: string, textContent: string, more?: object) => HTMLElement} */
const create = (tag, textContent, more) => Object.assign(document.createElement(tag), { textContent }, more);

/**
 * Runs one step, and shows the user why it failed.
 * @param {() => Promise<unknown>} step
 */
async function attempt(step) {
  element("problem").textContent = "";
  try {
    await step();
  } catch (error) {
    const code = error instanceof LatchkeyError ? error.code : undefined;
    const reason = code && SIGN_IN_REASONS[code];
    if (reason) element("sign-in").hidden = false;
    element("problem").textContent = reason ??
      (code === "FORBIDDEN" ? "You have no access to that workspace." : /** @type {Error} */ (error).message);
  }
}

/** @param {import("latchkey").User | null} user */
function showUser(user) {
  element("account").hidden = !user;
  element("email").textContent = user?.email ?? "";
  element("sign-in").hidden = Boolean(user);
  element("welcome").hidden = Boolean(user && slug);
  element("board").hidden = true;
  element("heading").textContent = document.title = "Notes";
}

async function render() {
  const user = await auth.getUser();
  showUser(user);
  if (!user) return;
  const workspaces = await auth.listOrganizations();
  element("workspaces").replaceChildren(
    ...workspaces.flatMap(({ slug, name }) => [" · ", create("a", name, { href: `/w/${slug}` })]),
  );
  if (!slug) return;
  await showNotes();
  element("heading").textContent = document.title = workspaces.find((each) => each.slug === slug)?.name ?? slug;
}

async function showNotes() {
  const response = await auth.fetch(notesURL, { organization: slug });
  if (!response.ok) throw new Error("The notes cannot be loaded. Try again in a moment.");
  /** @type {{ notes: import("../server.js").Note[], canWrite: boolean }} */
  const { notes, canWrite } = await response.json();
  element("notes").replaceChildren(...notes.map(({ text, author }) => create("li", `${text} by ${author}`)));
  element("editor").hidden = !canWrite;
  element("read-only").hidden = canWrite;
  element("board").hidden = false;
}

// After a failure, the text stays in the field.
async function addNote() {
  const response = await auth.fetch(notesURL, {
    organization: slug,
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ text: draft.value }),
  });
  if (response.status === 403) throw new Error("You may not write in this workspace.");
  if (!response.ok) throw new Error((await response.json()).message ?? "The note was not saved. Try again.");
  draft.value = "";
  await showNotes();
}

// The user also has a session on Latchkey's own pages, which would otherwise stay open.
async function signOut() {
  await auth.logout();
  location.assign(`${latchkeyPage("/oauth2/logout")}&post_logout_redirect_uri=${encodeURIComponent(location.origin)}`);
}

async function start() {
  // An accepted invitation ends here, as does the link back from an organisation's pages.
  const linked = new URLSearchParams(location.search).get("organization");
  if (location.pathname === "/callback") location.replace((await auth.handleRedirectCallback()).returnTo);
  else if (linked) location.replace(`/w/${encodeURIComponent(linked)}`);
  else if (slug && !(await auth.getUser())) await signIn();
  else {
    auth.onChange(() => attempt(render));
    await render();
  }
}

element("orgs").setAttribute("href", latchkeyPage("/orgs"));
element("manage").setAttribute("href", latchkeyPage(`/orgs/${slug}`));
element("sign-in").onclick = () => attempt(signIn);
element("sign-out").onclick = () => attempt(signOut);
element("editor").onsubmit = (event) => {
  event.preventDefault();
  attempt(addNote);
};
await attempt(start);
