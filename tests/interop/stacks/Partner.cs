// Usage: mono Partner.exe ARCHIVE.zip [1.2]
using System;
using System.IO;
using System.Linq;
using System.Web.Services.Protocols;

static class Partner
{
    const string User = "erp", Password = "secret", To = "4790000001";

    static void Main(string[] args)
    {
        var zip = File.ReadAllBytes(args[0]);
        var version = args.Contains("1.2") ? SoapProtocolVersion.Soap12 : SoapProtocolVersion.Soap11;
        var sms = new Sms.SMSService { SoapVersion = version };
        var mms = new Mms.MMSService { SoapVersion = version };
        var receive = new Receive.SMSReceive { SoapVersion = version };

        Func<string, Sms.SMSMessage> text = words => new Sms.SMSMessage
            { ReceiverNumber = To, SenderNumber = "Acme", Text = words, RequestReceipt = true };
        Func<string, Sms.WapPushMessage> link = words => new Sms.WapPushMessage
            { ReceiverNumber = To, Url = "https://example.com/?a=1&b=2", Description = words };
        Func<string, Mms.MMSMessage> picture = words => new Mms.MMSMessage
            { ReceiverNumber = To, Subject = words, Data = zip };

        Show(sms.SendSingleMessage(User, Password, text("Blåbær & <fløte>")));
        Show(sms.SendSingleWapPush(User, Password, link("Blåbær & <fløte>")));
        Show(mms.SendSingleMMSMessage(User, Password, picture("Blåbær & <fløte>")));
        foreach (var batch in new[] { new string[0], new[] { "Hei 😀" }, new[] { "Én", "To" } })
        {
            Show(sms.SendMessages(User, Password, batch.Select(text).ToArray()));
            Show(sms.SendMultipleWapPush(User, Password, batch.Select(link).ToArray()));
            Show(mms.SendMMSMessages(User, Password, batch.Select(picture).ToArray()));
        }
        Show(sms.SendSingleMessage(User, Password, new Sms.SMSMessage { ReceiverNumber = "blå", Text = "Hei" }));

        Show(receive.ReceiveSMSMessage(new Receive.IncomingSMSMessage
            { ReceiverNumber = "26112", SenderNumber = To, Text = "Blåbær 😀" }));
        Show(receive.ReceiveMMSMessage(new Receive.IncomingMMSMessage
            { ReceiverNumber = "26112", SenderNumber = To, Subject = "Blåbær 😀", Data = zip }));
        Show(receive.ReceiveDeliveryReport(new Receive.DeliveryReport
            { ReceiverNumber = To, State = "DELIVRD", Reference = "4711" }));

        try { sms.SendSingleMessage(User, "wrong", text("Hei")); }
        catch (SoapException fault) { Console.WriteLine("fault " + fault.Message); }
    }

    static void Show(params dynamic[] results) => Console.WriteLine(
        string.Join("\t", results.Select(each => $"{each.Code} {each.Reference} {each.Description}")));
}
