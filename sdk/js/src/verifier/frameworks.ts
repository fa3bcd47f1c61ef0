// Reads the requests of Express and of fetch-style frameworks. The types are structural, so neither is a dependency.
import type { RequestHead } from "./guard.js";

/** The part of a request of Express, or of node:http, that the middleware uses. */
export interface NodeRequest {
  method?: string;
  url?: string;
  originalUrl?: string;
  headers: { authorization?: string; dpop?: string | string[] };
  rawHeaders: string[];
}

export interface NodeResponse {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body: string): unknown;
}

export function headOfNodeRequest(request: NodeRequest): RequestHead {
  const { method = "", url = "", originalUrl, headers, rawHeaders } = request;
  // Node keeps only the first Authorization header in headers.
  const sent = rawHeaders.filter((_, i) => i % 2 === 1 && rawHeaders[i - 1]?.toLowerCase() === "authorization");
  return {
    method,
    target: originalUrl ?? url, // A mounted router shortens url.
    authorization: sent.length > 1 ? sent : [headers.authorization ?? ""],
    proof: String(headers.dpop ?? ""),
  };
}

export function headOfRequest({ method, url, headers }: Request): RequestHead {
  return {
    method,
    target: url,
    // Headers joins repeated headers with a comma. A scheme after it tells them from one header's parameters.
    authorization: (headers.get("Authorization") ?? "").split(/, (?=[\w-]+(?: |$))/),
    proof: headers.get("DPoP") ?? "",
  };
}
