import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import typescript from "typescript-eslint";

export default defineConfig(
  { ignores: ["dist", "src/admin/generated"] },
  js.configs.recommended,
  {
    files: ["scripts/*.js"],
    languageOptions: { globals: { AbortSignal: false, console: false, fetch: false, process: false, URL: false } },
  },
  {
    files: ["src/**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
  },
  {
    files: ["src/client/**/*.ts"],
    rules: {
      "no-restricted-imports": ["error", {
        patterns: [{ regex: "^(?!\\./)", message: "Browsers load this folder as it is, without a bundler." }],
      }],
    },
  },
);
