// Polls with the classes that Mono's `wsdl` generates. Arguments: the SOAP version.
using System;
using System.Web.Services.Protocols;

class Poller
{
    static void Main(string[] arguments)
    {
        var poll = new Polling.Poll();
        poll.SoapVersion = arguments[0] == "1.2" ? SoapProtocolVersion.Soap12 : SoapProtocolVersion.Soap11;

        var message = poll.FetchNextMessage("erp", "secret", true);
        var sms = message.SMSMessage;
        Console.WriteLine($"{message.StatusCode} {sms.SenderNumber} {sms.Text} {sms.Position == null}");
        Console.WriteLine(poll.AcknowledgeMessage("erp", "secret", message.MessageID).StatusCode);

        var result = poll.FetchNextDeliveryReport("erp", "secret", true);
        var report = result.DeliveryReportMessage;
        Console.WriteLine($"{result.StatusCode} {report.Reference} {report.State}");
        Console.WriteLine(poll.AcknowledgeMessage("erp", "secret", result.DeliveryReportID).StatusCode);

        var empty = poll.FetchNextMessage("erp", "secret", true);
        Console.WriteLine($"{empty.StatusCode} {empty.SMSMessage == null}");
        try
        {
            poll.FetchNextMessage("erp", "wrong", true);
        }
        catch (SoapException fault)
        {
            Console.WriteLine(fault.Message);
        }
    }
}
