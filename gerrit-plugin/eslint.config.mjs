import js from '@eslint/js';
import globals from 'globals';

export default [
  {ignores: ['target']},
  js.configs.recommended,
  {rules: {eqeqeq: 'error', 'no-implicit-globals': 'error', 'no-shadow': 'error'}},
  {files: ['src/main/**'], languageOptions: {sourceType: 'script', globals: globals.browser}},
  {files: ['src/test/**'], languageOptions: {globals: {...globals.node, ...globals.browser}}},
];
