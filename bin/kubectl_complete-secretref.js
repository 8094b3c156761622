#!/usr/bin/env node
// A file of its own, because the shims of some package managers hide the name that a program was called by,
// and the words to complete would then be run as a command.
process.argv.splice(1, 1, 'kubectl_complete-secretref');
require('../dist/kubectl-secretref.js');
