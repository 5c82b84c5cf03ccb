import ts from "typescript-eslint"

const forbid = (...patterns) => ({ "no-restricted-imports": ["error", { patterns }] })
const barrel = { regex: "^(#?effect|@effect/platform)$", message: "Import the module, as in #effect/Effect." }
const oneMajor = {
  regex: "^(effect(/|$)|@effect/platform(/|$))",
  message: "Import it from #effect, which has both majors."
}
const heavy = { regex: "^@effect/(platform-node|cluster|rpc|sql)", message: "A plain user does not install this." }
const sideways = { regex: "/(core|node|testing)/src/", message: "Import another package through its entry point." }
const upward = { regex: "^effect-sockets/", message: "Arrows point at core." }
const nodeOnly = { regex: "^(node:|koffi|effect-sockets)", message: "core runs anywhere." }

export default ts.config(
  { ignores: ["dist", "build", "**/node_modules"] },
  ts.configs.recommendedTypeChecked,
  {
    languageOptions: {
      parserOptions: { project: ["./tsconfig.json", "./tsconfig.v4.json"], tsconfigRootDir: import.meta.dirname }
    },
    rules: {
      "@typescript-eslint/array-type": ["error", { default: "generic" }],
      "@typescript-eslint/consistent-type-imports": "error",
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }],
      eqeqeq: "error"
    }
  },
  { files: ["packages/*/src/**"], rules: { "@typescript-eslint/explicit-module-boundary-types": "error" } },
  { files: ["packages/core/src/**"], rules: forbid(barrel, oneMajor, heavy, sideways, nodeOnly) },
  { files: ["packages/{node,testing}/src/**"], rules: forbid(barrel, oneMajor, heavy, sideways, upward) },
  { files: ["examples/**"], rules: forbid(sideways) },
  { files: ["**/*.mjs"], extends: [ts.configs.disableTypeChecked] }
)
