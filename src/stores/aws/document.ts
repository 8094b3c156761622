export { formatDocument } from '../document.js';
