// Type guards for JSON that another program wrote.

export type JsonObject = Record<string, unknown>;

export const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const isText = (value: unknown): value is string => typeof value === "string";

export const isInteger = (value: unknown): value is number => Number.isInteger(value);

export const isTextList = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);

/** Returns undefined unless the bytes are a JSON object. A parser's error would quote them. */
export function parseObject(bytes: Uint8Array): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(new TextDecoder().decode(bytes));
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
