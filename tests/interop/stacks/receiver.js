// A partner that takes form pushes with Express. It prints its port, and then each form as JSON.
const express = require("express");

const app = express();
app.use(express.urlencoded({ extended: false }));
app.post(["/sms", "/reports"], (request, response) => {
  console.log(JSON.stringify({ path: request.path, ...request.body }));
  response.sendStatus(200);
});
const server = app.listen(0, "127.0.0.1", () => console.log(server.address().port));
