import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const folders = readdirSync(new URL('src', import.meta.url)).filter((name) => !name.includes('.'));

/**
 * Lists what each folder of src/ may import besides common/. Values flow bus → mappers → devices → tags → publishers,
 * and imports may not run against that. A folder that is not listed may import common/ alone.
 */
const allowedImports = {
  mappers: ['tags'],
  storage: ['tags'],
  totals: ['mappers', 'storage', 'tags'],
  computed: ['config', 'formulas', 'storage', 'tags'],
  history: ['config', 'mappers', 'storage', 'tags', 'totals'],
  config: ['bus', 'formulas', 'mappers', 'tags'],
  import: ['config', 'mappers'],
  devices: ['bus', 'config', 'mappers', 'storage', 'tags', 'totals'],
  publishers: ['config', 'history', 'storage', 'tags', 'web'],
  web: ['config', 'history', 'publishers', 'tags'],
  control: ['storage', 'tags', 'totals'],
  commissioning: ['bus', 'config', 'devices', 'mappers', 'tags'],
  // The simulator is a second opinion on the register maps, so it shares nothing with the mappers.
  simulator: ['config'],
  cli: folders,
};

function layerRule(folder) {
  const allowed = [folder, 'common', ...(allowedImports[folder] ?? [])];
  const forbidden = folders.filter((other) => !allowed.includes(other));
  const pattern = { regex: `^(\\.\\./)+(${forbidden.join('|')})/`, message: 'See docs/architecture.md.' };
  return {
    files: [`src/${folder}/**/*.{ts,tsx}`],
    rules: { 'no-restricted-imports': ['error', { patterns: [pattern] }] },
  };
}

export default defineConfig(
  { ignores: ['dist', 'data', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['test/**/*.ts'],
    extends: [tseslint.configs.recommended],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'CallExpression[callee.property.name="toMatchObject"] :matches(Property, ArrayExpression) > Literal[regex]',
          message: 'A bare pattern matches anything here; use expect.stringMatching.',
        },
      ],
    },
  },
  {
    files: ['src/**/*.{ts,tsx}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-non-null-assertion': 'error',
      eqeqeq: 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: '[source.value="mqtt"]:not([importKind="type"], [exportKind="type"], TSImportType)',
          message: 'Use `import type`, or take the value from connection/library.ts, which patches mqtt.js first.',
        },
      ],
    },
  },
  ...folders.map(layerRule),
);
