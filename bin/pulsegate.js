#!/usr/bin/env node
// Plain syntax and a late import, so that an old Node gets as far as this message.
const [major, minor] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error('Pulsegate needs Node.js 20.19 or later (24 is recommended); this is ' + process.version + '.');
  process.exit(1);
}
import('../dist/cli/main.js').then((cli) => cli.main(process.argv));
