// Stands in for signal-exit, which handles signals and wraps process.emit. A lock that is left behind goes stale.
module.exports = () => {};
