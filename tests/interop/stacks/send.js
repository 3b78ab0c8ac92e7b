// Usage: node send.js URL [PasswordText|PasswordDigest]
const soap = require("soap");
const [url, passwordType] = process.argv.slice(2);

async function send(password) {
  const client = await soap.createClientAsync(`${url}/?wsdl`);
  const m = { ReceiverNumber: "4790000001", Text: "Blåbær 😀" };
  if (passwordType) {
    client.setSecurity(new soap.WSSecurity("erp", password, { passwordType, mustUnderstand: true }));
  }
  try {
    const logon = passwordType ? {} : { username: "erp", password };
    const [{ SendSingleMessageResult: result }] = await client.SendSingleMessageAsync({ ...logon, m });
    console.log(result.Code, result.Reference);
  } catch (error) {
    console.log("fault", error.root.Envelope.Body.Fault.faultstring);
  }
}

send("secret").then(() => send("wrong"));
