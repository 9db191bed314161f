import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["build/", "data/"] },
  js.configs.recommended,
  {
    // A browser test is a Node.js program that holds functions for its pages to run.
    languageOptions: { globals: { ...globals.browser, ...globals.node } },
    rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" },
  },
];
